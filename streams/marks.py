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
    if len(alike) > 1 and await _only_repeats_between(reader, tp, span, alike[0].offset, alike[-1].offset):
        return alike[-1].offset
    # A producer sent the same bytes twice. If one still stands at the marked offset, that is the marked one.
    return min(alike, key=lambda candidate: candidate.offset != mark.offset).offset if alike else None


async def _only_repeats_between(reader: Reader, tp: TopicPartition, span: range, first: int, last: int) -> bool:
    """Whether a copier went back and wrote the same records again, so that skipping to `last` skips nothing new."""
    width = last - first
    around = range(max(span.start, first - width), min(span.stop, last + width + 1))
    contents = {record.offset: mark_of(record)[1:] async for records in reader.read({tp: around}) for record in records}
    elsewhere = {content for offset, content in contents.items() if not first < offset <= last}
    return elsewhere.issuperset(contents.values())
