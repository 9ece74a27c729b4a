"""Kafka and Redis on one's own machine, for `up`, `demo` and the tests."""
