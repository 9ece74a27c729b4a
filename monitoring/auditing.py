"""Feeds the auditor from Kafka, and compares its totals with Redis and /metrics."""

import asyncio
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

import msgspec

from sellthrough.client.cluster import INPUTS, OUTPUTS, Cluster
from sellthrough.errors import InvalidInput, SellthroughError
from sellthrough.kafka import TopicPartition
from sellthrough.monitoring import scrape
from sellthrough.monitoring.audit.auditor import Auditor
from sellthrough.monitoring.audit.stock import Totals
from sellthrough.sale.events.decoding import PayloadReader, document_of, schema_id_of
from sellthrough.sale.money import to_decimal
from sellthrough.state.database import Database
from sellthrough.streams.reader import Reader
from sellthrough.streams.registry.address import RegistryAddress
from sellthrough.streams.registry.schemas import Schemas
from sellthrough.streams.tools.dead_letters.resend_header import resend_header_of
from sellthrough.streams.topics import partition_count

_encode = msgspec.json.Encoder().encode


@dataclass
class Report:
    """The outcome of an audit, as `sellthrough audit` prints it."""

    passed: bool
    records: dict[str, int]
    results: dict[str, int]
    repeats: int
    products_compared: int
    faults: dict[str, int]
    examples: dict[str, list[str]]
    notes: list[str] = field(default_factory=list)


class _Feed:
    """Reads the topics into an `Auditor` in the order it needs, and remembers how far it has read."""

    def __init__(self, reader: Reader, partitions: int, schemas: Schemas | None) -> None:
        self._reader, self._schemas = reader, schemas
        self._unread_frames: set[tuple[str, int, int]] = set()  # their places, for want of a registry
        self._names = {reader.tp(name, number): name for name in (*INPUTS, *OUTPUTS) for number in range(partitions)}
        self._read_to: dict[TopicPartition, int] = {}

    async def start(self) -> Auditor:
        self._read_to = await self._reader.starts(self._names)
        self._auditor = Auditor(whole=not any(self._read_to.values()))
        for name in INPUTS:
            await self._read(name, await self._ends(name))
        return self._auditor

    async def catch_up(self) -> None:
        # A batch's results can be published a moment before its offers, so the offers are read further.
        results = await self._ends("results")
        await asyncio.sleep(0.5)
        await self._read("commands", await self._ends("commands"))
        ends = {name: await self._ends(name) for name in ("offers", "dead-letters")}
        for name in ("arrivals", "purchases"):
            await self._read(name, await self._ends(name), are_later=True)
        for name in ends:
            await self._read(name, ends[name])
        await self._read("results", results)

    async def _ends(self, name: str) -> dict[TopicPartition, int]:
        return await self._reader.ends(tp for tp, topic in self._names.items() if topic == name)

    async def _read(self, name: str, ends: Mapping[TopicPartition, int], are_later: bool = False) -> None:
        async for records in self._reader.read({tp: range(self._read_to[tp], end) for tp, end in ends.items()}):
            readers = await self._schemas.readers_for(records) if self._schemas and name in INPUTS else {}
            for record in records:
                if name not in INPUTS:
                    self._auditor.output(name, record.timestamp, record.value)
                    continue
                place, value = (record.topic, record.partition, record.offset), record.value
                if value and schema_id_of(value) is not None:
                    value = _as_json(value, readers)
                    if not self._schemas and not are_later:
                        self._unread_frames.add(place)
                # A resent purchase keeps its timestamp, but no cart was promised to wait for it.
                sent_ms = resent.at_ms if record.headers and (resent := resend_header_of(record)) else record.timestamp
                if are_later:
                    self._auditor.later_input(name, sent_ms, value)
                else:
                    self._auditor.input(name, place, sent_ms, value)
        self._read_to.update(ends)

    def check_that_all_was_read(self) -> None:
        """A frame that became a dead letter needs no reading. Any other would make right answers look wrong."""
        if places := self._auditor.still_unanswered(self._unread_frames):
            topic, partition, offset = min(places)
            raise InvalidInput(
                f"{len(places):,} inputs are schema-registry frames with no dead letter, such as offset {offset} of "
                f"{topic} partition {partition}; give the audit the workers' --schema-registry"
            )


def _as_json(framed: bytes, readers: Mapping[int, PayloadReader]) -> bytes | None:
    """None if it is unreadable. The fields are not checked here: the auditor does its own reading of them."""
    try:
        return _encode(document_of(framed, readers))
    except (InvalidInput, UnicodeEncodeError):
        return None


async def _claims(database: Database, workers: Sequence[str]) -> dict[str, dict[str, tuple[int, Decimal]]]:
    """Stock and revenue by product, according to each source. Under "" is a sum of products past the series cap."""
    ledgers = await database.ledgers()
    stored = {
        product: (ledger.remaining, to_decimal(ledger.revenue, ledger.terms.currency))
        for product, ledger in ledgers.items()
    }
    claims = {"Redis": stored}
    for address in workers:
        try:
            claims.setdefault("/metrics", {}).update(await asyncio.to_thread(scrape.stock_and_revenue, address))
        except (OSError, ValueError) as error:
            raise SellthroughError(f"cannot read http://{address}/metrics: {error}") from None
    return claims


async def audit(
    cluster: Cluster,
    database: Database,
    workers: Sequence[str],
    wait_s: float,
    partitions: int | None = None,
    registry: RegistryAddress | None = None,
) -> Report:
    """What is unanswered or unequal is looked at again for `wait_s`, because it may only be on its way."""
    count = await partition_count(cluster)
    if partitions and partitions > count:
        raise SellthroughError(f"--partitions is {partitions}, but the topics have {count}; leave the setting out")
    async with Reader(cluster) as reader, database:
        feed = _Feed(reader, count, Schemas(registry) if registry else None)
        auditor = await feed.start()
        await feed.catch_up()
        deadline, agreed = time.monotonic() + wait_s, set[tuple[str, str]]()
        while True:
            before, claims = auditor.totals(), await _claims(database, workers)
            await feed.catch_up()
            totals = auditor.totals()
            unequal = {}
            for source, claimed in claims.items():
                for product in auditor.current() | (claimed.keys() - {""} if auditor.whole else set()):
                    if claimed.get(product) in (totals.get(product, ()), before.get(product, ())):
                        agreed.add((source, product))
                    elif (source, product) not in agreed and (product in claimed or "" not in claimed):
                        unequal[source, product] = claimed.get(product)
            unanswered = auditor.unanswered()
            if not (unequal or unanswered) or time.monotonic() > deadline:
                break

    feed.check_that_all_was_read()
    auditor.finish()
    findings, notes = auditor.findings, []
    for question in unanswered:
        findings.add("an input has no answer", question)
    for (source, product), claim in unequal.items():
        if before.get(product) != totals.get(product):
            notes.append(f"{product!r} was still selling, so its totals could not be compared with {source}")
        else:
            example = f"{product!r}: {claim and Totals(*claim)}, against {totals.get(product)} on the topics"
            findings.add(f"totals differ from {source}", example)
    if not auditor.whole:
        notes.append(
            "retention has cut the topics, so totals and missing answers were not checked, "
            "nor quantities, carts, second orders and refunds"
        )
    if not workers:
        notes.append("/metrics was not compared; name each worker with --worker HOST:PORT")
    return Report(
        not findings.counts,
        dict(auditor.records),
        dict(auditor.results),
        auditor.repeats,
        len({product for _, product in agreed}),
        dict(findings.counts),
        dict(findings.examples),
        notes,
    )
