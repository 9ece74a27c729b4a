"""Schema registries: reading records in Confluent's wire format, and writing Avro copies of the answers."""
