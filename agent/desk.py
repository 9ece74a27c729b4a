"""Turns one partition's batch of records into a journal entry and table writes. No I/O and no clock."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from agent.answers import encode_answers
from agent.waiting import WaitingRoom
from sellthrough.decoding import DECODERS
from sellthrough.errors import InvalidInput
from sellthrough.events import Arrival, Command, Event, Offer, Purchase, Result
from sellthrough.kafka import Cluster, home_partition
from sellthrough.market import Market
from sellthrough.tickets import Ticket
from state.formats import PROGRESS, Progress, Waiting, dump_json
from state.saving import Saver, Table, restore
from streams.entries import Bundle, Entry, load_bundle
from streams.inbox import Batch
from streams.routing import bundles, dead_letter
from streams.shortcuts import Record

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
        self._cluster = cluster
        self._answers: list[Ticket | Offer | Result] = []  # the entry's, not yet encoded
        self._strays: dict[int, tuple[list[Event], list[int]]] = {}  # by home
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
        inputs = [found for source, records in batch.records.items() for found in self._read(source, records)]
        stamps = batch.stamps
        if min(stamps, default=0) < 0:  # Kafka's "no timestamp"
            stamps = [entry.now_ms if at_ms < 0 else at_ms for at_ms in stamps]
        self._take_all(zip(map(inputs.__getitem__, batch.order), map(stamps.__getitem__, batch.order), strict=True))
        for waiting in self._waiting.take_due(read_to_ms):
            self._decide(waiting.event, waiting.at_ms)
        entry.answers = encode_answers(self._answers)
        self._answers.clear()
        if market.is_due(read_to_ms - GRACE_MS) and read_to_ms - GRACE_MS > progress.horizon_ms:
            entry.horizon_ms = progress.horizon_ms = read_to_ms - GRACE_MS
            market.advance(entry.horizon_ms)

        entry.forwards = bundles(self._partition, seq, self._strays, entry.now_ms)
        self._strays.clear()
        progress.dead_letters += len(entry.dead_letters)
        progress.offsets = batch.offsets
        self._saver.save(market, seq, entry.now_ms)
        self._progress_table[self._partition, PROGRESS] = dump_json(progress)
        return entry

    def _read(self, source: str, records: list[Record]) -> Sequence[Event | Bundle | None]:
        """None stands for a record that became a dead letter."""
        decoder = DECODERS.get(source)
        if decoder and (events := decoder.all_plain([record.value for record in records])):
            return events
        found: list[Event | Bundle | None] = []
        for record in records:
            try:
                found.append(decoder.one(record.value) if decoder else load_bundle(record.value or b""))
            except InvalidInput as error:
                found.append(None)
                self._entry.dead_letters.append(
                    dead_letter(self._cluster.topic(source), self._partition, record, str(error))
                )
        return found

    def _take_all(self, inputs: Iterable[tuple[Event | Bundle | None, int]]) -> None:
        entry, sales, ticket_for, waiting = self._entry, self.market.sales, self.market.ticket_for, self._waiting.events
        events, stamps, answers, now_ms = entry.events, entry.stamps, self._answers, entry.now_ms
        for found, at_ms in inputs:
            if type(found) is Arrival and found.product_id in sales:  # nearly everything: `_take`, without its calls
                answers.append(ticket_for(found, at_ms, now_ms))
                events.append(found)
                stamps.append(at_ms)
                if waiting:
                    self._release(found)
            elif isinstance(found, Bundle):
                if (found.seq, found.part) > self.progress.bundles.get(found.origin, (0, 0)):
                    self.progress.bundles[found.origin] = found.seq, found.part
                    self._take_all(zip(found.events, found.stamps, strict=True))
            elif found:
                self._take(found, at_ms)

    def _take(self, event: Event, at_ms: int) -> None:
        """Decide on an event, unless it has to wait or belongs elsewhere."""
        market, product_id = self.market, event.product_id
        known = product_id in market.sales
        if not known and (home := home_partition(product_id, self.progress.partitions)) != self._partition:
            events, stamps = self._strays.setdefault(home, ([], []))
            events.append(event)
            stamps.append(at_ms)
            self.progress.forwarded += 1
        elif not known and type(event) is Command and event.action == "open":
            self._open(event, at_ms)
        else:
            ready = market.book.find(product_id, event.arrival_id) if type(event) is Purchase else known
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
        self._answers.append(answer)
        if answer.sale is None:
            self.progress.unknown_products += answer.status == "unknown_product"
            self.progress.unknown_offers += answer.status == "unknown_offer"
        if self._waiting.events and isinstance(event, Arrival):
            self._release(event)

    def _release(self, event: Arrival) -> None:
        for waiting in self._waiting.take_for(event.product_id, event.arrival_id):
            self._decide(waiting.event, waiting.at_ms)
