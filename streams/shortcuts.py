"""Two ways around aiokafka's Python for each record, which costs as much as pricing it.

Both lean on aiokafka's internals, so they are kept together here. Its own code still checks checksums and
skips aborted transactions.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import count, repeat
from typing import Any, Protocol

from aiokafka.consumer import fetcher


class Record(Protocol):
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None


def whole_batches(key: bytes) -> bytes:
    """Given as a consumer's `key_deserializer`, it makes `getmany` return one `Packed` for each Kafka batch."""
    return key


class Packed:
    """A Kafka batch, not yet parsed. To aiokafka it passes for one record."""

    def __init__(self, batch: Any) -> None:
        self.batch, self.offset = batch, batch.next_offset - 1
        self.start = 0  # the first offset that is wanted: a fetch begins where its first batch does

    @property
    def count(self) -> int:
        return int(self.offset + 1 - self.start)

    def records(self) -> list[Record]:
        found: list[Record] = list(self.batch)
        return [it for it in found if it.offset >= self.start] if found and found[0].offset < self.start else found

    def __getattr__(self, name: str) -> Any:
        return getattr(self.batch, name)

    def __iter__(self) -> Iterator["Packed"]:
        yield self

    def __next__(self) -> Any:  # how a transaction marker is read
        return next(self.batch)


class _PackedBatches:
    def __init__(self, records: Any) -> None:
        self._records, self.has_next = records, records.has_next

    def next_batch(self) -> Packed:
        return Packed(self._records.next_batch())


class _PartitionRecords(fetcher.PartitionRecords):  # type: ignore[misc]
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if self._key_deserializer is whole_batches:
            self._records: Any = _PackedBatches(self._records)

    def _consumer_record(self, tp: Any, record: Any) -> Any:
        if type(record) is not Packed:
            return super()._consumer_record(tp, record)
        record.start = self.next_fetch_offset
        return record


fetcher.PartitionRecords = _PartitionRecords


def fill_batch(batch: Any, keys: Sequence[bytes | None], values: Sequence[bytes], at_ms: int) -> None:
    """Put the records into an empty batch, which must have room for them all."""
    added = deque(map(batch._builder.append, count(), repeat(at_ms), keys, values, repeat([])), maxlen=1)
    assert added[0] is not None and added[0].offset == len(values) - 1
    batch._relative_offset = len(values)
