"""Events that came before the one they depend on.

An `open` or an arrival that was sent to the wrong partition reaches its home late. An event that names an
unknown product or offer therefore waits here, until what it needs comes, or everything sent before has been read.

So does an `open` that finds offers of the closed sale still open, since they lapse only once their purchases have been
read. The product's later arrivals and commands wait behind it.
"""

from sellthrough.sale.events import Event, Purchase
from sellthrough.state.formats import EarlyEvent, row_key, split_key
from sellthrough.state.saving import Table

CAPACITY = 100_000  # beyond it such events are answered at once


class EarlyEvents:
    def __init__(self, partition: int, table: Table[EarlyEvent]) -> None:
        self._partition, self._table = partition, table
        self.events: dict[str, EarlyEvent] = {}  # by row key, oldest first
        self._by_need: dict[tuple[str, str | None], dict[str, None]] = {}
        self._added = 0
        for key in sorted(table.keys_in(partition), key=split_key):
            self._index(key, table[partition, key])

    @staticmethod
    def _need(event: Event) -> tuple[str, str | None]:
        """A purchase waits for its arrival, and anything else for its product."""
        return event.product_id, event.arrival_id if isinstance(event, Purchase) else None

    def _index(self, key: str, early: EarlyEvent) -> None:
        self.events[key] = early
        self._by_need.setdefault(self._need(early.event), {})[key] = None

    def add(self, seq: int, early: EarlyEvent) -> bool:
        if len(self.events) >= CAPACITY:
            return False
        self._added += 1
        key = row_key(seq, self._added)
        self._table[self._partition, key] = early
        self._index(key, early)
        return True

    def has_any_for(self, product_id: str) -> bool:
        """Arrivals or commands, that is."""
        return (product_id, None) in self._by_need

    def take_for(self, product_id: str, arrival_id: str | None) -> list[EarlyEvent]:
        return [self._take(key) for key in list(self._by_need.get((product_id, arrival_id), ()))]

    def is_due(self, read_to_ms: int) -> bool:
        return bool(self.events) and next(iter(self.events.values())).read_ms < read_to_ms

    def take_due(self, read_to_ms: int) -> list[EarlyEvent]:
        if not self.is_due(read_to_ms):
            return []
        return [self._take(key) for key, early in list(self.events.items()) if early.read_ms < read_to_ms]

    def _take(self, key: str) -> EarlyEvent:
        early = self.events.pop(key)
        need = self._need(early.event)
        del self._by_need[need][key]
        if not self._by_need[need]:
            del self._by_need[need]
        del self._table[self._partition, key]
        return early
