"""The journal: each partition's entries in order, and the final word on what was decided.

Kafka has no conditional append, so the journal makes one. Each record names the offset at which its
writer expects it to land, and counts only if it lands there. Of two workers that both believe they own a
partition, one finds its record void and publishes nothing. A producer's repeats are void in the same way.
"""

from collections.abc import AsyncIterator
from typing import NamedTuple

import msgspec

from sellthrough.kafka import StoredRecord, TopicPartition
from sellthrough.kafka.admin import Admin
from sellthrough.streams.entries import HEADER, VERSION, Entry, JournalHeader, check_version, load_entry
from sellthrough.streams.publisher import Publisher
from sellthrough.streams.reader import Reader, windows_from_the_end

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
        part_bytes = self._publisher.value_bytes("journal")
        parts = -(-len(blob) // part_bytes)
        for part in range(parts):
            header = JournalHeader(
                VERSION, self.end, seq, token, snapshot, self.base, self.bytes_since_base, part, parts
            )
            value = blob[part * part_bytes : (part + 1) * part_bytes]
            record_header = HEADER, msgspec.json.encode(header)
            self._landed(await self._publisher.send_one("journal", self._partition, value, record_header))

    def _landed(self, offset: int) -> None:
        if offset != self.end:
            raise Overtaken(f"a journal record landed at offset {offset} instead of {self.end}")
        self.end += 1


def header_of(record: StoredRecord) -> JournalHeader | None:
    """None for a record that is not a worker's."""
    raw_header = dict(record.headers).get(HEADER)
    if raw_header is None:
        return None
    check_version("the journal", msgspec.json.decode(raw_header)["version"])
    return _read_header(raw_header)


class JournalEnd(NamedTuple):
    last_entry: JournalHeader | None  # of the last whole entry
    void: dict[int, JournalHeader]  # the void records after it, by the offsets at which they stand

    def sign_of_copying(self, span: range) -> str | None:
        """A void record that no race between writers explains, in words.

        A writer that lost a race aimed at a place that was already taken, with the commit after one that counted.
        """
        for offset, header in sorted(self.void.items()):
            if self.last_entry:
                skips_commits = header.seq > self.last_entry.seq + 1 and not header.snapshot
            else:
                skips_commits = header.seq > 0 and header.offset >= span.start
            if header.offset > offset or skips_commits:
                return f"commit {header.seq} was written at offset {header.offset}, and stands at {offset}"
        return None


async def read_end(reader: Reader, tp: TopicPartition, span: range) -> JournalEnd:
    """A part is sent only once the one before has landed, so an entry's last part stands for all of it."""
    void: dict[int, JournalHeader] = {}
    for window in windows_from_the_end(span):
        headers = {record.offset: header_of(record) async for part in reader.read({tp: window}) for record in part}
        for offset, header in reversed(headers.items()):
            if header and header.offset != offset:
                void[offset] = header
            elif header and header.part == header.parts - 1:
                return JournalEnd(header, void)
        if any(header.offset > offset for offset, header in void.items()):  # a copy, which may be void to its start
            break
    return JournalEnd(None, void)


async def entries(
    reader: Reader, tp: TopicPartition, span: range, any_offset: bool = False
) -> AsyncIterator[tuple[JournalHeader, bytes]]:
    """The whole entries in a stretch of the journal, still packed. `any_offset` takes void ones too."""
    parts: list[bytes] = []
    token = None
    async for records in reader.read({tp: span}):
        for record in records:
            header = header_of(record)
            if header is None or not (any_offset or header.offset == record.offset):
                continue
            if header.part == 0:
                parts, token = [], header.token
            if (header.part, header.token) == (len(parts), token):
                parts.append(record.value)
                if len(parts) == header.parts:
                    yield header, b"".join(parts)


async def entry_at(reader: Reader, tp: TopicPartition, header: JournalHeader) -> Entry | None:
    """The entry that ends with this header, unless retention has cut it."""
    span = range(max((await reader.starts([tp]))[tp], header.offset - header.part), header.offset + 1)
    blobs = [blob async for _, blob in entries(reader, tp, span)]
    return load_entry(blobs[0]) if blobs else None


async def trim(reader: Reader, tp: TopicPartition, before_ms: int) -> None:
    """Delete what neither a rebuild nor a recording of the time since `before_ms` needs."""
    span = (await reader.spans([tp]))[tp]
    first_kept = await reader.offset_at(tp, before_ms)
    last_old, _ = await read_end(reader, tp, range(span.start, span.stop if first_kept is None else first_kept))
    if last_old and last_old.base > span.start:
        await delete_before(reader, tp, last_old.base)


async def delete_before(reader: Reader, tp: TopicPartition, offset: int) -> None:
    async with Admin(reader.cluster) as admin:
        await admin.delete_before(tp, offset)
