"""Turns one partition's batch of records into a journal entry and table writes. No I/O and no clock."""

from collections.abc import Iterable, Iterator, Sequence

from sellthrough.agent.partition.answers import encode_answers
from sellthrough.agent.partition.early_events import EarlyEvents
from sellthrough.client.cluster import Cluster, home_partition
from sellthrough.errors import InvalidInput
from sellthrough.rewinding import latest_time_ms
from sellthrough.sale.events import Arrival, Command, Event, Offer, Purchase, Result
from sellthrough.sale.events.decoding import DECODERS
from sellthrough.sale.remembered.offers import OfferState
from sellthrough.sale.revisions import current_revisions
from sellthrough.sale.rules.catalog import Catalog
from sellthrough.state.formats import PROGRESS, EarlyEvent
from sellthrough.state.saving import CatalogRows
from sellthrough.state.tables import PricingTables
from sellthrough.streams.entries import Bundle, Entry, load_bundle
from sellthrough.streams.inbox import Batch
from sellthrough.streams.marks import mark_of
from sellthrough.streams.routing import bundles, dead_letter


class BatchPricer:
    """One partition's sales, loaded from the tables and written back to them after each batch."""

    def __init__(self, cluster: Cluster, partition: int, tables: PricingTables, grace_ms: int) -> None:
        """`grace_ms`: how long after its timestamp a purchase may still be on its way to Kafka."""
        self._grace_ms = grace_ms
        self._read_to_ms = 0
        self.arrivals_are_held_back = False  # so an early purchase's arrival may yet come
        self.progress = tables.progress[partition, PROGRESS]
        self.catalog = Catalog(self.progress.watermark_ms)
        self._partition = partition
        self._progress_table = tables.progress
        self._rows = CatalogRows(partition, tables.sales, tables.offers, tables.forgotten_sales)
        self._early = EarlyEvents(partition, tables.early_events)
        self._cluster = cluster
        self._answers: list[OfferState | Offer | Result] = []  # the entry's, not yet encoded
        self._misrouted: dict[int, tuple[list[Event], list[int]]] = {}  # by home
        self._entry = Entry(0)
        self._seq = 0

    def load(self) -> Iterator[None]:
        return self._rows.restore(self.catalog)

    def latest_time_ms(self) -> int:
        """The latest of the stored times that should all be past. It looks at every sale."""
        return max([latest_time_ms(self.catalog), *(early.read_ms for early in self._early.events.values())])

    def has_work(self, batch: Batch, read_to_ms: int) -> bool:
        return (
            batch.offsets != self.progress.offsets
            or bool(self.catalog.changed)  # by loading it, where a policy failed
            or (self._early.is_due(read_to_ms) and not self.arrivals_are_held_back)
            or self._is_due(read_to_ms - self._grace_ms)
        )

    def _is_due(self, watermark_ms: int) -> bool:
        return self.catalog.is_due(watermark_ms) or self._rows.is_due(watermark_ms)

    def _moves_to(self, watermark_ms: int) -> bool:
        return watermark_ms > self.progress.watermark_ms and self._is_due(watermark_ms)

    def apply(self, batch: Batch, seq: int, now_ms: int, read_to_ms: int) -> Entry:
        """`read_to_ms`: whatever reached Kafka before then, on any partition, was in an earlier batch."""
        catalog, progress = self.catalog, self.progress
        entry = self._entry = Entry(max(now_ms, progress.watermark_ms))
        self._seq, self._read_to_ms = seq, read_to_ms
        inputs = [event for source in batch.records for event in self._read(source, batch)]
        timestamps = batch.timestamps
        if min(timestamps, default=0) < 0:  # Kafka's "no timestamp"
            timestamps = [entry.now_ms if at_ms < 0 else at_ms for at_ms in timestamps]
        self._take_all(zip(map(inputs.__getitem__, batch.order), map(timestamps.__getitem__, batch.order), strict=True))
        watermark_ms = read_to_ms - self._grace_ms
        if self._early.events and not self.arrivals_are_held_back:
            # The watermark moves after a batch's events, and an `open` must find it moved.
            self._stop_waiting(progress.watermark_ms + self._grace_ms if self._moves_to(watermark_ms) else read_to_ms)
        entry.revisions = current_revisions()
        entry.answers = encode_answers(self._answers)
        self._answers.clear()
        if self._moves_to(watermark_ms):
            entry.watermark_ms = progress.watermark_ms = watermark_ms
            catalog.advance(watermark_ms)

        entry.forwards = bundles(self._partition, seq, self._misrouted, entry.now_ms)
        self._misrouted.clear()
        progress.dead_letters += len(entry.dead_letters)
        progress.offsets = batch.offsets
        progress.marks.update((source, mark_of(records[-1])) for source, records in batch.records.items() if records)
        self._rows.save(catalog, seq, entry.now_ms)
        self._progress_table[self._partition, PROGRESS] = progress
        return entry

    def _read(self, source: str, batch: Batch) -> Sequence[Event | Bundle | None]:
        """None stands for a record that became a dead letter."""
        decoder, records = DECODERS.get(source), batch.records[source]
        if decoder and (events := decoder.all_plain([record.value for record in records])):
            return events
        inputs: list[Event | Bundle | None] = []
        for record in records:
            try:
                inputs.append(decoder.one(record.value, batch.schemas) if decoder else load_bundle(record.value or b""))
            except InvalidInput as error:
                inputs.append(None)
                self._entry.dead_letters.append(
                    dead_letter(self._cluster.topic(source), self._partition, record, str(error))
                )
        return inputs

    def _take_all(self, inputs: Iterable[tuple[Event | Bundle | None, int]]) -> None:
        entry, sales, offer_state_for, early_events = (
            self._entry,
            self.catalog.sales,
            self.catalog.offer_state_for,
            self._early.events,
        )
        events, timestamps, answers, now_ms = entry.events, entry.timestamps, self._answers, entry.now_ms
        for event, at_ms in inputs:
            if type(event) is Arrival and event.product_id in sales:  # nearly everything: `_take`, without its calls
                if early_events and self._early.has_any_for(event.product_id):
                    self._take(event, at_ms)
                    continue
                answers.append(offer_state_for(event, at_ms, now_ms))
                events.append(event)
                timestamps.append(at_ms)
                if early_events:
                    self._release(event)
            elif isinstance(event, Bundle):
                if (event.seq, event.part) > self.progress.bundles.get(event.origin, (0, 0)):
                    self.progress.bundles[event.origin] = event.seq, event.part
                    self._take_all(zip(event.events, event.timestamps, strict=True))
            elif event:
                self._take(event, at_ms)

    def _take(self, event: Event, at_ms: int) -> None:
        """Decide on an event, unless it has to wait or belongs elsewhere."""
        catalog, product_id = self.catalog, event.product_id
        known = product_id in catalog.sales
        if not known and (home := home_partition(product_id, self.progress.partitions)) != self._partition:
            events, timestamps = self._misrouted.setdefault(home, ([], []))
            events.append(event)
            timestamps.append(at_ms)
            self.progress.forwarded += 1
        elif not known and type(event) is Command and event.action == "open":
            self._open(event, at_ms)
        elif self._is_ready(event) or not self._early.add(self._seq, EarlyEvent(event, at_ms, self._entry.now_ms)):
            self._decide(event, at_ms)

    def _is_ready(self, event: Event) -> bool:
        catalog, product_id = self.catalog, event.product_id
        if type(event) is Purchase:
            return catalog.offers.find(product_id, event.arrival_id) is not None
        if product_id not in catalog.sales or self._early.has_any_for(product_id):
            return False
        return not (type(event) is Command and catalog.must_lapse_before(event, self._entry.now_ms))

    def _stop_waiting(self, read_to_ms: int) -> None:
        """Decide on the events that were read before then, and on those that waited behind an `open` among them."""
        due = self._early.take_due(read_to_ms)
        for early in due:
            self._decide(early.event, early.at_ms)
        for event in (early.event for early in due):
            if type(event) is Command and event.action == "open":
                for early in self._early.take_for(event.product_id, None):
                    self._take(early.event, early.at_ms)

    def _open(self, event: Command, at_ms: int) -> None:
        """Events that waited for this product go before or after the `open`, as their timestamps say."""
        waited = self._early.take_for(event.product_id, None)
        for early in waited:
            if early.at_ms < at_ms:
                self._decide(early.event, early.at_ms)
        self._decide(event, at_ms)
        for early in waited:
            if early.at_ms >= at_ms:
                self._decide(early.event, early.at_ms)

    def _decide(self, event: Event, at_ms: int) -> None:
        entry = self._entry
        if at_ms > entry.now_ms and type(event) is Purchase:
            at_ms = self._time_sent(event)
        answer: Offer | Result = self.catalog.apply(event, at_ms, entry.now_ms)
        entry.events.append(event)
        entry.timestamps.append(at_ms)
        self._answers.append(answer)
        if type(event) is Purchase and isinstance(answer, Result) and answer.ignored:
            self.progress.purchases_with_ignored_fields += 1
        if answer.sale is None:
            self.progress.unknown_products += answer.status == "unknown_product"
            self.progress.unknown_offers += answer.status == "unknown_offer"
        if self._early.events and isinstance(event, Arrival):
            self._release(event)

    def _time_sent(self, purchase: Purchase) -> int:
        """For one stamped by a clock that is ahead. It was sent by now, and in time unless shown otherwise."""
        offer, now_ms = self.catalog.offer_named_by(purchase), self._entry.now_ms
        reached_kafka_after_ms = max(self._read_to_ms, self.progress.watermark_ms)
        if offer and reached_kafka_after_ms <= offer.price_lasts_until_ms:
            return min(now_ms, offer.price_lasts_until_ms)
        return now_ms

    def _release(self, event: Arrival) -> None:
        for early in self._early.take_for(event.product_id, event.arrival_id):
            self._decide(early.event, early.at_ms)
