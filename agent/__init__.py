"""The worker: a Faust app, its agent and its services. Not a public import."""
