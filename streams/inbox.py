"""One partition's fetched records, merged across the input topics by timestamp and cut into batches."""

from bisect import bisect_right
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

from sellthrough.kafka import RawBatch, Record
from sellthrough.sale.events.decoding import PayloadReader
from sellthrough.sale.limits import CLOCK_SLACK_MS

# Among equal timestamps, a sale opens before its arrivals, and an arrival comes before its purchase.
SOURCES = ("commands", "forwarded", "arrivals", "purchases")
BATCH_RECORDS = 6_000  # from each source
FIRST_BATCH_RECORDS = 500
FEWEST_BATCH_RECORDS = 100  # however slow they are to price


@dataclass(slots=True)
class Batch:
    """Records of one partition that are priced and committed together."""

    records: dict[str, list[Record]]  # by source
    timestamps: list[int]  # of all those records, one source after another
    order: Sequence[int]  # in which to apply them, as places in `timestamps`
    offsets: dict[str, int]  # where each source resumes once these records are committed
    schemas: dict[int, PayloadReader] = field(default_factory=dict)  # by id, for the records in a registry's frame


def _sort_keys(timestamps: list[int], now_ms: int) -> list[int]:
    """Timestamps, made to rise. One from the future takes its predecessor's, so it holds nothing back."""
    if timestamps[-1] <= now_ms + CLOCK_SLACK_MS and timestamps == sorted(timestamps):
        return timestamps
    return list(accumulate((-1 if at_ms > now_ms + CLOCK_SLACK_MS else at_ms for at_ms in timestamps), max))


class Source:
    """One input topic's fetched records. They are parsed at the last moment, to be in the CPU's cache when priced."""

    def __init__(self, offset: int) -> None:
        self.parsed: list[Record] = []
        self.fetched_to = offset
        self.size = FIRST_BATCH_RECORDS  # of its head; near what the last batch took, so little is looked at twice
        self.behind = True  # whether the broker may hold more than was fetched
        self._unparsed: deque[RawBatch] = deque()
        self._unparsed_count = 0

    def __len__(self) -> int:
        return len(self.parsed) + self._unparsed_count

    def add(self, batches: list[RawBatch]) -> None:
        self._unparsed += batches
        self._unparsed_count += sum(batch.count for batch in batches)

    def head(self) -> list[Record]:
        while self._unparsed and len(self.parsed) < self.size:
            self._unparsed_count -= self._unparsed[0].count
            self.parsed += self._unparsed.popleft().records()
        return self.parsed[: self.size]

    @property
    def has_more(self) -> bool:
        """Beyond its head."""
        return self.behind or len(self) > self.size

    @property
    def next_offset(self) -> int:
        return self.parsed[0].offset if self.parsed else self._unparsed[0].start if self._unparsed else self.fetched_to


class Inbox:
    """What was fetched for one partition, from all its input topics, and is not yet priced."""

    def __init__(self, offsets: Mapping[str, int]) -> None:
        self.sources = {name: Source(offsets[name]) for name in SOURCES}
        self.wanted = self.sources  # those that batches are taken from
        self.most = BATCH_RECORDS

    def hold_back_arrivals(self, hold_back: bool) -> None:
        self.wanted = {name: source for name, source in self.sources.items() if name != "arrivals" or not hold_back}

    def size_for(self, products: int) -> None:
        """A batch writes the ledger of each product that it touches, so more products call for larger ones."""
        self.most = min(max(BATCH_RECORDS, 16 * products), 4 * BATCH_RECORDS)

    def note_pricing_time(self, records: int, took_s: float, allowed_s: float) -> None:
        """An event that sets off a plan costs a hundred times more than others, so batches of those must be small."""
        most_in_time = max(FEWEST_BATCH_RECORDS, int((records + 1) * allowed_s / max(took_s, 1e-6)))
        for source in self.sources.values():
            source.size = min(source.size, most_in_time)

    @property
    def blocked(self) -> bool:
        """Whether a source has unread records that could be older than everything here."""
        return any(source.behind and not source for source in self.wanted.values())

    def take_batch(self, now_ms: int) -> Batch:
        """Take the records that nothing unread can precede. There may be none."""
        heads = {name: head for name, source in self.wanted.items() if (head := source.head())}
        if self.blocked:
            heads = {}
        timestamps = {name: [record.timestamp for record in head] for name, head in heads.items()}
        keys = {name: _sort_keys(timestamps[name], now_ms) for name in heads}
        unfinished = [keys[name][-1] for name in heads if self.sources[name].has_more]
        batch, merged_keys = Batch(heads, [], (), {}), list[int]()
        for name, head in heads.items():
            count = bisect_right(keys[name], min(unfinished)) if unfinished else len(head)
            del head[count:], self.sources[name].parsed[:count]
            self.sources[name].size = min(self.most, 2 * count + FIRST_BATCH_RECORDS)
            batch.timestamps += timestamps[name][:count]
            merged_keys += keys[name][:count]
        batch.order = sorted(range(len(merged_keys)), key=merged_keys.__getitem__)
        batch.offsets = {name: source.next_offset for name, source in self.sources.items()}
        return batch
