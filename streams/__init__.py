"""Kafka: topics, batch consumption, publishing and the journal. Not a public import."""
