"""The journal: each partition's entries in order, and the final word on what was decided.

Kafka has no conditional append, so the journal makes one. Each record names the offset at which its
writer expects it to land, and counts only if it lands there. Of two workers that both believe they own a
partition, one finds its record void and publishes nothing. A producer's repeats are void in the same way.
"""

from collections.abc import AsyncIterator
from typing import Any

import msgspec
from aiokafka import ConsumerRecord, TopicPartition
from aiokafka.admin import RecordsToDelete

from sellthrough.streams.entries import HEADER, VERSION, JournalHeader, check_version
from sellthrough.streams.publisher import Publisher
from sellthrough.streams.reader import Reader
from sellthrough.streams.topics import admin_client

PART_BYTES = 900_000
_read_header = msgspec.json.Decoder(JournalHeader).decode


class Overtaken(Exception):
    """Something else was written to the journal first."""


class JournalWriter:
    def __init__(self, publisher: Publisher, partition: int, end: int, last_entry: JournalHeader | None) -> None:
        self._publisher = publisher
        self._partition = partition
        self.end = end
        self.base = last_entry.base if last_entry else end
        self.bytes_since_base = last_entry.bytes_since_base if last_entry else 0

    async def append(self, seq: int, token: str, blob: bytes, snapshot: bool = False) -> None:
        """After a failure the writer is spent: find the journal's last entry again and make another."""
        if snapshot:
            self.base, self.bytes_since_base = self.end, 0
        else:
            self.bytes_since_base += len(blob)
        parts = -(-len(blob) // PART_BYTES)
        for part in range(parts):
            header = JournalHeader(
                VERSION, self.end, seq, token, snapshot, self.base, self.bytes_since_base, part, parts
            )
            value = blob[part * PART_BYTES : (part + 1) * PART_BYTES]
            record_header = HEADER, msgspec.json.encode(header)
            self._landed(await self._publisher.send_one("journal", self._partition, value, record_header))

    def _landed(self, offset: int) -> None:
        if offset != self.end:
            raise Overtaken(f"a journal record landed at offset {offset} instead of {self.end}")
        self.end += 1


def _valid_header(record: ConsumerRecord[Any, Any]) -> JournalHeader | None:
    """The record's header, unless the record is void or not a worker's."""
    raw_header = dict(record.headers).get(HEADER)
    if raw_header is None:
        return None
    check_version("the journal", msgspec.json.decode(raw_header)["version"])
    header = _read_header(raw_header)
    return header if header.offset == record.offset else None


async def last_entry_header(reader: Reader, tp: TopicPartition, span: range) -> JournalHeader | None:
    """The last whole entry's header. A part is sent only once the one before has landed, so the last suffices."""
    stop, width = span.stop, 2
    while stop > span.start:
        window = range(max(span.start, stop - width), stop)
        headers = [_valid_header(record) async for records in reader.read({tp: window}) for record in records]
        for header in reversed(headers):
            if header and header.part == header.parts - 1:
                return header
        stop, width = window.start, width * 4
    return None


async def entries(reader: Reader, tp: TopicPartition, span: range) -> AsyncIterator[tuple[JournalHeader, bytes]]:
    """The whole entries in a stretch of the journal, still packed."""
    parts: list[bytes] = []
    async for records in reader.read({tp: span}):
        for record in records:
            header = _valid_header(record)
            if header is None or header.part == 0:
                parts = []
            if header is not None and header.part == len(parts):
                parts.append(record.value)
                if len(parts) == header.parts:
                    yield header, b"".join(parts)


async def trim(reader: Reader, tp: TopicPartition, before_ms: int) -> None:
    """Delete what neither a rebuild nor a recording of the time since `before_ms` needs."""
    span = (await reader.spans([tp]))[tp]
    first_kept = await reader.offset_at(tp, before_ms)
    last_old = await last_entry_header(reader, tp, range(span.start, span.stop if first_kept is None else first_kept))
    if last_old and last_old.base > span.start:
        async with admin_client(reader.cluster) as admin:
            await admin.delete_records({tp: RecordsToDelete(last_old.base)})
