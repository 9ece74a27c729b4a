"""Recorded traffic straight from Kafka: the journal's decisions, or the raw inputs. It only reads."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterator
from contextlib import AsyncExitStack
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import groupby

import msgspec

from sellthrough.analysis.files.recording import FORMAT, VERSION, Header, Line, State, Traffic
from sellthrough.analysis.files.text import Reading
from sellthrough.analysis.replay.selection import Selection
from sellthrough.client.cluster import INPUTS, Cluster
from sellthrough.errors import InvalidInput
from sellthrough.kafka import TopicPartition
from sellthrough.sale.events.decoding import DECODERS, schema_id_of
from sellthrough.sale.limits import CLOCK_SLACK_MS
from sellthrough.sale.remembered.offers import load_offers
from sellthrough.sale.times import wall_ms
from sellthrough.state.formats import FORMATS, PROGRESS, load_ledger, load_progress, split_key
from sellthrough.streams.entries import Tables, apply_changes, load_entry
from sellthrough.streams.journal import entries
from sellthrough.streams.reader import Reader
from sellthrough.streams.registry.address import RegistryAddress
from sellthrough.streams.registry.schemas import Schemas
from sellthrough.streams.topics import partition_count

CHUNK_LINES = 2_000
Group = tuple[int, list[Line]]  # lines that stay together, and their time


def _state_lines(tables: Tables, wanted: Callable[[str], bool]) -> Iterator[Line]:
    yield Line(watermark_ms=load_progress(tables["progress"][PROGRESS]).watermark_ms)
    for product_id, row in tables.get("sales", {}).items():
        if wanted(product_id):
            yield Line(state=State(sales={product_id: load_ledger(row)}))
    for product_id, row in tables.get("forgotten_sales", {}).items():
        if wanted(product_id):
            yield Line(state=State(forgotten_sales={product_id: FORMATS["forgotten_sales"].load(row)}))
    offer_rows = tables.get(FORMATS["offers"].stored_name, {})
    for key in sorted(offer_rows, key=split_key, reverse=True):
        if offers := [offer for offer in load_offers(offer_rows[key]) if wanted(offer.product_id)]:
            yield Line(state=State(offers=offers))


@dataclass
class _Recorder:
    cluster: Cluster
    selection: Selection
    reading: Reading
    schemas: Schemas | None
    only_partition: int | None
    _step: float = 0  # one record's share of the work

    async def chunks(self, raw: bool) -> AsyncGenerator[list[Line]]:
        """Everything up to the topics' present ends, merged by time."""
        count = await partition_count(self.cluster)
        partitions = range(count) if self.only_partition is None else [self.only_partition]
        async with AsyncExitStack() as stack:
            reader = await stack.enter_async_context(Reader(self.cluster))
            names = {reader.tp(name, n): name for name in (INPUTS if raw else ["journal"]) for n in partitions}
            spans = {tp: span for tp, span in (await reader.spans(names)).items() if span}
            self._step = 1 / max(1, sum(map(len, spans.values())))
            sources = []
            for tp in filter(spans.get, names):
                own = await stack.enter_async_context(Reader(self.cluster))
                sources.append(
                    self._inputs(own, tp, spans[tp], names[tp]) if raw else self._journal(own, tp, spans[tp])
                )
            heads: list[tuple[int, int, list[Line]]] = []
            chunk: list[Line] = []
            for index, source in enumerate(sources):
                if group := await anext(source, None):
                    heappush(heads, (group[0], index, group[1]))
            while heads:
                _, index, lines = heappop(heads)
                chunk += lines
                if group := await anext(sources[index], None):
                    heappush(heads, (group[0], index, group[1]))
                if len(chunk) >= CHUNK_LINES or not heads:
                    yield chunk
                    chunk = []

    async def _journal(self, reader: Reader, tp: TopicPartition, span: range) -> AsyncIterator[Group]:
        """What came before the selection is folded into the state that the recording starts from."""
        selection, partition, offset = self.selection, tp.partition, span.start
        tables: Tables | None = None
        started, revisions = False, dict[str, int]()
        async for header, blob in entries(reader, tp, span):
            self.reading.advance((header.offset + 1 - offset) * self._step)
            offset = header.offset + 1
            if started and header.snapshot:
                continue
            entry = load_entry(blob)
            if entry.now_ms >= selection.until_ms:
                return
            if not started and (header.snapshot or entry.now_ms < selection.since_ms or tables is None):
                tables = {} if header.snapshot else tables
                if tables is not None:
                    apply_changes(tables, entry.changes)
                continue
            if tables:
                for line in _state_lines(tables, selection.has):
                    line.partition, line.now_ms = partition, entry.now_ms
                    yield entry.now_ms, [line]
            started, tables = True, None
            if entry.revisions and entry.revisions != revisions:
                revisions = entry.revisions
                yield entry.now_ms, [Line(partition, entry.now_ms, revisions=revisions)]
            lines = [
                Line(partition, entry.now_ms, at_ms, event, msgspec.Raw(answer))
                for event, at_ms, answer in zip(entry.events, entry.timestamps, entry.answers, strict=True)
                if selection.has(event.product_id)
            ]
            if entry.watermark_ms is not None:
                lines.append(Line(partition, entry.now_ms, watermark_ms=entry.watermark_ms, rewound=entry.rewound))
            yield entry.now_ms, lines

    async def _inputs(self, reader: Reader, tp: TopicPartition, span: range, name: str) -> AsyncIterator[Group]:
        selection, now_ms, unreadable, latest_ms = self.selection, 0, 0, wall_ms() + CLOCK_SLACK_MS
        frames = 0
        async for records in reader.read({tp: span}):
            readers = await self.schemas.readers_for(records) if self.schemas else None
            self.reading.advance(len(records) * self._step)
            lines = []
            for record in records:
                if now_ms < record.timestamp <= latest_ms:  # a wild timestamp does not move the clock
                    now_ms = record.timestamp
                try:
                    event = DECODERS[name].one(record.value, readers)
                except InvalidInput:
                    if self.schemas is None and schema_id_of(record.value or b"") is not None:
                        frames += 1
                    else:
                        unreadable += 1
                    continue
                if selection.since_ms <= now_ms < selection.until_ms and selection.has(event.product_id):
                    lines.append(Line(0, now_ms, record.timestamp, event))
            for at_ms, group in groupby(lines, lambda line: line.now_ms):
                yield at_ms, list(group)
        place = f"{tp.topic}, partition {tp.partition}"
        if frames:
            self.reading.warn(
                f"left out {frames:,} schema-registry frames of {place}; give --schema-registry, or use the journal"
            )
        if unreadable:
            self.reading.warn(f"left out {unreadable:,} unreadable records of {place}; see the dead letters")


def _pulled(chunks: AsyncGenerator[list[Line]]) -> Iterator[list[Line]]:
    """On a loop of its own, which runs only while the next chunk is awaited."""
    loop = asyncio.new_event_loop()
    try:
        while (chunk := loop.run_until_complete(anext(chunks, None))) is not None:
            yield chunk
    finally:
        loop.run_until_complete(chunks.aclose())
        loop.run_until_complete(loop.shutdown_asyncgens())
        loop.close()


def from_kafka(
    cluster: Cluster,
    raw: bool,
    selection: Selection,
    reading: Reading,
    registry: RegistryAddress | None = None,
    only_partition: int | None = None,
) -> Traffic:
    """The journal so far, or with `raw` the input topics. Only those can need the registry."""
    header = Header(FORMAT, VERSION, "inputs" if raw else "journal", cluster.prefix)
    schemas = Schemas(registry) if registry and raw else None
    return Traffic(header, _pulled(_Recorder(cluster, selection, reading, schemas, only_partition).chunks(raw)))
