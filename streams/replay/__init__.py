"""The two ends of replay that need Kafka: recording from the topics, and rehearsing into them."""
