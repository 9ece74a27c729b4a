from sellthrough.kafka import RawBatch, Record

__all__ = ["RawBatch", "Record"]
