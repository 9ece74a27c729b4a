"""Fetched records, and a way around aiokafka's Python for each of them, which costs as much as pricing it.

aiokafka's own code still checks checksums and skips aborted transactions. Only the consumers defined here are affected.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from types import FunctionType, MethodType
from typing import Any, Protocol

from aiokafka import AIOKafkaConsumer
from aiokafka.consumer import fetcher
from aiokafka.errors import KafkaError
from aiokafka.record.default_records import _DefaultRecordBatchPy
from aiokafka.record.memory_records import MemoryRecords

from sellthrough.kafka.errors import failure_of


class Record(Protocol):
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None


class StoredRecord(Record, Protocol):
    topic: str
    partition: int
    headers: Sequence[tuple[str, bytes]]
    value: Any


class _Forgiving(bytearray):
    """Bytes that decode with replacement characters where they are not UTF-8."""

    def __getitem__(self, key: Any) -> Any:
        piece = super().__getitem__(key)
        return _Forgiving(piece) if isinstance(key, slice) else piece

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)


class RawBatch:
    """A Kafka batch, not yet parsed. To aiokafka it can pass for one record."""

    def __init__(self, raw: bytes, whole: bool) -> None:
        self._raw, self._whole, self.batch = raw, whole, MemoryRecords(raw).next_batch()
        self.offset = self.batch.next_offset - 1
        self.start = 0  # the first offset that is wanted: a fetch begins where its first batch does

    @property
    def count(self) -> int:
        return int(self.offset + 1 - self.start)

    def records(self) -> list[Record]:
        try:
            records: list[Record] = list(self.batch)
        except UnicodeDecodeError:  # brokers let a header's name be any bytes, and aiokafka would stop there for ever
            plain = iter(_DefaultRecordBatchPy(self._raw))
            plain._buffer = _Forgiving(plain._buffer)
            records = list(plain)
        except KafkaError as error:
            raise failure_of(error) from error
        return (
            [record for record in records if record.offset >= self.start]
            if records and records[0].offset < self.start
            else records
        )

    def __getattr__(self, name: str) -> Any:
        return getattr(self.batch, name)

    def __iter__(self) -> Iterator[Any]:
        return iter([self] if self._whole else self.records())

    def __next__(self) -> Any:  # how a transaction marker is read
        return next(self.batch)


class _Fetched:
    """One partition's part of a response: batches, each led by its offset and its length. The last may be cut off."""

    def __init__(self, raw: bytes, whole: bool) -> None:
        self._raw, self._at, self._whole = raw, 0, whole

    def size_in_bytes(self) -> int:
        return len(self._raw)

    def _next_end(self) -> int:
        return self._at + 12 + int.from_bytes(self._raw[self._at + 8 : self._at + 12])

    def has_next(self) -> bool:
        return self._next_end() <= len(self._raw)

    def next_batch(self) -> RawBatch:
        start, self._at = self._at, self._next_end()
        return RawBatch(self._raw[start : self._at], self._whole)


class _PartitionRecords(fetcher.PartitionRecords):  # type: ignore[misc]
    def _consumer_record(self, tp: Any, record: Any) -> Any:
        if type(record) is not RawBatch:
            return super()._consumer_record(tp, record)
        record.start = self.next_fetch_offset
        return record


class ForgivingConsumer(AIOKafkaConsumer):  # type: ignore[misc]
    """A consumer that also reads records whose header names are not text."""

    returns_raw_batches = False

    @property
    def _fetcher(self) -> Any:
        return self._own_fetcher

    @_fetcher.setter
    def _fetcher(self, new_fetcher: Any) -> None:
        """Give this one fetcher a copy of aiokafka's method for responses, which sees the classes above."""
        self._own_fetcher = new_fetcher
        if new_fetcher is not None:
            ours = {
                "MemoryRecords": partial(_Fetched, whole=self.returns_raw_batches),
                "PartitionRecords": _PartitionRecords,
            }
            method = FunctionType(fetcher.Fetcher._proc_fetch_request.__code__, vars(fetcher) | ours)
            new_fetcher._proc_fetch_request = MethodType(method, new_fetcher)


class RawBatchConsumer(ForgivingConsumer):
    """A consumer whose `getmany` returns one `RawBatch` for each Kafka batch, in place of its records."""

    returns_raw_batches = True
