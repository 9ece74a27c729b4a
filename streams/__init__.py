"""Kafka: topics, batch consumption, publishing, the journal and a local broker. Not a public import."""
