"""The Faust app, the worker's life cycle and the command line. Not a public import."""
