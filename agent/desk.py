"""Turns one partition's batch of records into a journal entry and table writes. No I/O and no clock."""

from collections.abc import Iterator, Mapping
from typing import Any

import msgspec
from aiokafka import ConsumerRecord

from agent.waiting import WaitingRoom
from sellthrough.decoding import READERS
from sellthrough.errors import InvalidInput
from sellthrough.events import Arrival, Command, Event, Offer, Purchase, Result
from sellthrough.kafka import Cluster, home_partition
from sellthrough.market import Market
from state.formats import PROGRESS, Progress, Waiting, dump_json
from state.saving import Saver, Table, restore
from streams.entries import Entry, load_bundle
from streams.inbox import Batch
from streams.routing import bundles, dead_letter

# A purchase reaches the broker a little after it is stamped, by a clock that may differ from the worker's.
GRACE_MS = 1_000


class Desk:
    def __init__(
        self,
        cluster: Cluster,
        partition: int,
        progress: Progress,
        tables: Mapping[str, Table],
        rows: Mapping[str, Mapping[str, bytes]],
    ) -> None:
        self.progress = progress
        self.market = Market(progress.horizon_ms)
        self._partition = partition
        self._progress_table = tables["progress"]
        self._saver = Saver(partition, tables["sales"], tables["tickets"], rows["tickets"])
        self._waiting = WaitingRoom(partition, tables["waiting"], rows["waiting"])
        self._rows = rows
        self._readers = {cluster.topic(name): read for name, read in READERS.items()}
        self._entry = Entry(0)
        self._seq = 0

    def load(self) -> Iterator[None]:
        return restore(self.market, self._rows["sales"], self._rows["tickets"])

    def has_work(self, batch: Batch, read_to_ms: int) -> bool:
        return (
            batch.offsets != self.progress.offsets
            or self._waiting.is_due(read_to_ms)
            or self.market.is_due(read_to_ms - GRACE_MS)
        )

    def apply(self, batch: Batch, seq: int, now_ms: int, read_to_ms: int) -> Entry:
        """`read_to_ms`: whatever reached Kafka before then, on any partition, was in an earlier batch."""
        market, progress = self.market, self.progress
        entry = self._entry = Entry(max(now_ms, progress.horizon_ms))
        self._seq = seq
        strays: dict[int, tuple[list[Event], list[int]]] = {}
        for record in batch.records:
            read = self._readers.get(record.topic)
            try:
                if read is None:
                    self._take_bundle(record)
                    continue
                event = read(record.value)
            except InvalidInput as error:
                entry.dead_letters.append(dead_letter(record, str(error)))
                continue
            at_ms = record.timestamp if record.timestamp >= 0 else entry.now_ms  # Kafka's "no timestamp"
            home = home_partition(event.product_id, progress.partitions)
            if home == self._partition:
                self._take(event, at_ms)
            else:
                events, stamps = strays.setdefault(home, ([], []))
                events.append(event)
                stamps.append(at_ms)
                progress.forwarded += 1
        for waiting in self._waiting.take_due(read_to_ms):
            self._decide(waiting.event, waiting.at_ms)
        if market.is_due(read_to_ms - GRACE_MS) and read_to_ms - GRACE_MS > progress.horizon_ms:
            entry.horizon_ms = progress.horizon_ms = read_to_ms - GRACE_MS
            market.advance(entry.horizon_ms)

        entry.forwards = bundles(self._partition, seq, strays, entry.now_ms)
        progress.dead_letters += len(entry.dead_letters)
        progress.offsets = batch.offsets
        self._saver.save(market, seq, entry.now_ms)
        self._progress_table[self._partition, PROGRESS] = dump_json(progress)
        return entry

    def _take_bundle(self, record: ConsumerRecord[Any, Any]) -> None:
        try:
            bundle = load_bundle(record.value or b"")
        except (msgspec.DecodeError, UnicodeDecodeError):
            raise InvalidInput("only workers may write to this topic") from None
        if (bundle.seq, bundle.part) > self.progress.bundles.get(bundle.origin, (0, 0)):
            self.progress.bundles[bundle.origin] = bundle.seq, bundle.part
            for event, at_ms in zip(bundle.events, bundle.stamps, strict=True):
                self._take(event, at_ms)

    def _take(self, event: Event, at_ms: int) -> None:
        """Decide on an event of this partition, unless it has to wait."""
        market = self.market
        if isinstance(event, Purchase):
            ready = market.book.find(event.product_id, event.arrival_id) is not None
        elif event.product_id in market.sales:
            ready = True
        elif isinstance(event, Command) and event.action == "open":
            self._open(event, at_ms)
            return
        else:
            ready = False
        if ready or not self._waiting.add(self._seq, Waiting(event, at_ms, self._entry.now_ms)):
            self._decide(event, at_ms)

    def _open(self, event: Command, at_ms: int) -> None:
        """Events that waited for this product go before or after the `open`, as their timestamps say."""
        waited = self._waiting.take_for(event.product_id, None)
        for waiting in waited:
            if waiting.at_ms < at_ms:
                self._decide(waiting.event, waiting.at_ms)
        self._decide(event, at_ms)
        for waiting in waited:
            if waiting.at_ms >= at_ms:
                self._decide(waiting.event, waiting.at_ms)

    def _decide(self, event: Event, at_ms: int) -> None:
        entry = self._entry
        answer: Offer | Result = self.market.apply(event, at_ms, entry.now_ms)
        entry.events.append(event)
        entry.stamps.append(at_ms)
        entry.answers.append(dump_json(answer))
        if answer.sale is None:
            self.progress.unknown_products += answer.status == "unknown_product"
            self.progress.unknown_offers += answer.status == "unknown_offer"
        if self._waiting.events and isinstance(event, Arrival):
            for waiting in self._waiting.take_for(event.product_id, event.arrival_id):
                self._decide(waiting.event, waiting.at_ms)
