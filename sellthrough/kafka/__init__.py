"""The only package that imports aiokafka. Not a public import."""

from aiokafka import TopicPartition

__all__ = ["TopicPartition"]
