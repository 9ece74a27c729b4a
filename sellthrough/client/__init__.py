"""The shop's side of the topics: sending events to the workers and reading their answers."""
