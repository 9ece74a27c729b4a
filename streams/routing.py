"""Records that are not priced where they were read.

A misrouted event goes to its product's home partition, and an unreadable record to the dead letters.
"""

from collections.abc import Iterator, Mapping

import msgspec
from msgspec.structs import replace

from sellthrough.kafka import Record
from sellthrough.sale.events import DeadLetter, Event
from sellthrough.streams.entries import VERSION, Bundle, dump_bundle

DEAD_LETTER_BYTES = 700_000  # in base64 this still fits a broker's default limit
BUNDLE_BYTES = 50_000  # small enough for any topic that a worker accepts


def dead_letter(topic: str, partition: int, record: Record, reason: str) -> bytes:
    key = record.key and record.key[:4_096]
    value = record.value and record.value[:DEAD_LETTER_BYTES]
    truncated = key != record.key or value != record.value
    return msgspec.json.encode(DeadLetter(topic, partition, record.offset, reason, key, value, truncated))


def dead_letter_record(letter: bytes, most_bytes: int) -> tuple[bytes, bytes]:
    """Its key and value. The key says where it came from, so a compacted topic takes it and keeps every letter."""
    fields = msgspec.json.decode(letter, type=DeadLetter)
    if len(letter) > most_bytes and fields.value:
        bytes_too_many = (len(letter) - most_bytes) * 3 // 4 + 3  # before base64
        letter = msgspec.json.encode(replace(fields, value=fields.value[:-bytes_too_many], truncated=True))
    return f"{fields.topic}:{fields.partition}:{fields.offset}".encode(), letter


def _split(origin: int, seq: int, part: int, events: list[Event], timestamps: list[int]) -> Iterator[tuple[int, bytes]]:
    blob = dump_bundle(Bundle(VERSION, origin, seq, part, events, timestamps))
    if len(blob) <= BUNDLE_BYTES or len(events) == 1:
        yield timestamps[0], blob
    else:
        half = len(events) // 2
        yield from _split(origin, seq, part, events[:half], timestamps[:half])
        yield from _split(origin, seq, part + half, events[half:], timestamps[half:])


def bundles(
    origin: int, seq: int, misrouted: Mapping[int, tuple[list[Event], list[int]]], now_ms: int
) -> list[tuple[int, int, bytes]]:
    """(home, timestamp, bundle) for a batch's misrouted events.

    They share one topic, so that a product's events keep their order. A bundle takes its first event's
    timestamp, for the merge, kept within a day so that retention does not drop it unread.
    """
    return [
        (home, min(now_ms, max(at_ms, now_ms - 86_400_000)), blob)
        for home, (events, timestamps) in misrouted.items()
        for at_ms, blob in _split(origin, seq, 0, events, timestamps)
    ]
