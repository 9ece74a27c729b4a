"""One partition's fetched records, merged across the input topics by timestamp and cut into batches."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from aiokafka import ConsumerRecord

from sellthrough.limits import CLOCK_SLACK_MS

# Among equal timestamps, a sale opens before its arrivals, and an arrival comes before its purchase.
SOURCES = ("commands", "forwarded", "arrivals", "purchases")
BATCH_RECORDS = 5_000  # from each source


@dataclass(slots=True)
class Batch:
    records: list[ConsumerRecord[Any, Any]]
    offsets: dict[str, int]  # where each source resumes once these records are committed


def _sort_keys(records: list[ConsumerRecord[Any, Any]], now_ms: int) -> list[int]:
    """Timestamps, made to rise. One from the future takes its predecessor's, so it holds nothing back."""
    keys = [record.timestamp for record in records]
    if keys[-1] > now_ms + CLOCK_SLACK_MS or keys != sorted(keys):
        key = -1
        for index, stamp in enumerate(keys):
            if key < stamp <= now_ms + CLOCK_SLACK_MS:
                key = stamp
            keys[index] = key
    return keys


class Inbox:
    def __init__(self, offsets: Mapping[str, int]) -> None:
        self.buffers: dict[str, list[ConsumerRecord[Any, Any]]] = {name: [] for name in SOURCES}
        self.fetched_to = dict(offsets)
        self.behind = dict.fromkeys(SOURCES, True)  # whether the broker may hold more than was fetched

    @property
    def blocked(self) -> bool:
        """Whether a source has unread records that could be older than everything here."""
        return any(behind and not self.buffers[name] for name, behind in self.behind.items())

    def cut(self, now_ms: int) -> Batch:
        """Take the records that nothing unread can precede. There may be none."""
        heads = {} if self.blocked else {name: found[:BATCH_RECORDS] for name, found in self.buffers.items() if found}
        records = self._merge(heads, now_ms) if len(heads) > 1 else next(iter(heads.values()), [])
        for name, head in heads.items():
            del self.buffers[name][: len(head)]
        offsets = {name: found[0].offset if found else self.fetched_to[name] for name, found in self.buffers.items()}
        return Batch(records, offsets)

    def _merge(self, heads: dict[str, list[ConsumerRecord[Any, Any]]], now_ms: int) -> list[ConsumerRecord[Any, Any]]:
        """Shortens each of `heads` to the part that was merged."""
        keys = {name: _sort_keys(head, now_ms) for name, head in heads.items()}
        unfinished = [keys[name][-1] for name in heads if self.behind[name] or len(self.buffers[name]) > BATCH_RECORDS]
        records: list[ConsumerRecord[Any, Any]] = []
        order: list[int] = []
        for name, head in heads.items():
            if unfinished:
                del head[bisect_right(keys[name], min(unfinished)) :]
            records += head
            order += keys[name][: len(head)]
        return [records[index] for index in sorted(range(len(order)), key=order.__getitem__)]
