"""Recognising the last input record that was read, since an offset means nothing in a copy of its topic."""

from zlib import crc32

from aiokafka import TopicPartition

from sellthrough.state.formats import Mark
from sellthrough.streams.reader import Reader
from sellthrough.streams.shortcuts import Record


def mark_of(record: Record) -> Mark:
    return Mark(record.offset, record.timestamp, crc32(record.value or b"", crc32(record.key or b"")))


async def find_mark(reader: Reader, tp: TopicPartition, span: range, mark: Mark, any_time: bool = False) -> int | None:
    """Where the marked record is now. `any_time` also accepts a copy that was given a new timestamp."""
    start = span.start if any_time or mark.at_ms < 0 else await reader.offset_at(tp, mark.at_ms)
    if start is None:
        return None
    alike: list[Mark] = []
    async for records in reader.read({tp: range(start, span.stop)}):
        alike += (
            candidate
            for candidate in map(mark_of, (record for record in records if any_time or record.timestamp == mark.at_ms))
            if candidate.checksum == mark.checksum
        )
    # A producer may have sent the same bytes twice. Those that still stand at the marked offset are the marked ones.
    return min(alike, key=lambda candidate: candidate.offset != mark.offset).offset if alike else None
