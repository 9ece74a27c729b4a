"""The only package that imports aiokafka. Not a public import."""

from aiokafka import TopicPartition

from sellthrough.kafka.batches import RawBatch, Record, StoredRecord

__all__ = ["RawBatch", "Record", "StoredRecord", "TopicPartition"]
