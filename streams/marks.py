"""Recognising the last input record that was read, since an offset means nothing in a copy of its topic."""

from zlib import crc32

from sellthrough.kafka import Record, TopicPartition
from sellthrough.state.formats import Mark
from sellthrough.streams.reader import Reader


def mark_of(record: Record) -> Mark:
    return Mark(record.offset, record.timestamp, crc32(record.value or b"", crc32(record.key or b"")))


async def find_mark(reader: Reader, tp: TopicPartition, span: range, mark: Mark, restamped: bool = False) -> int | None:
    """Where the marked record is now. `restamped` looks for a copy that was given a later timestamp."""
    start = span.start if mark.at_ms < 0 else await reader.offset_at(tp, mark.at_ms)
    if start is None:
        return None
    alike: list[Mark] = []
    async for records in reader.read({tp: range(start, span.stop)}):
        timely = (it for it in records if (it.timestamp > mark.at_ms if restamped else it.timestamp == mark.at_ms))
        alike += (candidate for candidate in map(mark_of, timely) if candidate.checksum == mark.checksum)
    if len(alike) > 1 and await _only_repeats_between(reader, tp, span, alike[0].offset, alike[-1].offset):
        return alike[-1].offset
    # A producer sent the same bytes twice. If one still stands at the marked offset, that is the marked one.
    return min(alike, key=lambda candidate: candidate.offset != mark.offset).offset if alike else None


async def likely_first_unread(reader: Reader, tp: TopicPartition, span: range, mark: Mark) -> int:
    """For a topic that lacks the marked record: its end if it was cut short, and its start if it was made anew."""
    if (offset := await find_mark(reader, tp, span, mark, restamped=True)) is not None:
        return offset + 1
    later = await reader.offset_at(tp, mark.at_ms + 1)
    return span.stop if later is None else later


async def _only_repeats_between(reader: Reader, tp: TopicPartition, span: range, first: int, last: int) -> bool:
    """Whether a copier went back and wrote the same records again, so that skipping to `last` skips nothing new."""
    width = last - first
    around = range(max(span.start, first - width), min(span.stop, last + width + 1))
    contents = {record.offset: mark_of(record)[1:] async for records in reader.read({tp: around}) for record in records}
    elsewhere = {content for offset, content in contents.items() if not first < offset <= last}
    return elsewhere.issuperset(contents.values())
