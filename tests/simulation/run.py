"""One seed's run: the shop sells while faults strike, the faults end, the workers settle, and the auditor judges."""

import asyncio
import hashlib
import logging
import secrets
import traceback
from collections import Counter
from contextlib import ExitStack
from itertools import count
from typing import NamedTuple
from unittest.mock import patch

from sellthrough.agent.settings import Servers
from sellthrough.client.cluster import INPUTS, OUTPUTS
from sellthrough.monitoring.audit.auditor import Auditor
from sellthrough.monitoring.audit.stock import Totals
from sellthrough.sale.events import Purchase
from sellthrough.sale.money import to_decimal
from sellthrough.sale.policy import BUILT_IN, POLICIES
from sellthrough.state import tables
from sellthrough.streams import journal
from sellthrough.streams.entries import Entry, load_entry
from tests.simulation.kafka import CLUSTER, MemoryKafka, MemoryReader
from tests.simulation.loop import SimulatedLoop
from tests.simulation.redis import MemoryRedisClient, at_once
from tests.simulation.shop import SLOWEST_DELIVERY_S, Shop
from tests.simulation.world import World

CHECKOUT_S = 2  # for which buyers go on after the last arrival
SETTLES_WITHIN_S = 60
_database = Servers(CLUSTER).database()


class Run(NamedTuple):
    seed: int
    findings: dict[str, str]  # an example of each kind
    counts: Counter  # of faults, answers and recoveries
    history: list[str]
    digest: str  # of every byte in Kafka and Redis

    def __str__(self):
        lines = [f"  {kind}: {example}" for kind, example in self.findings.items()]
        replay = f"replay it with: python -m tests.simulation --seed {self.seed}"
        return "\n".join([f"seed {self.seed} {'failed' if lines else 'passed'}; {replay}", *lines])


class _RowsInOrder(tables.CachedRows):
    """A catalog names its changed products in a set, whose order would differ from one process to the next."""

    @property
    def pending(self):
        self._pending = dict(sorted(self._pending.items()))
        return self._pending

    @pending.setter
    def pending(self, rows):
        self._pending = rows


class _Warnings(logging.Handler):
    """Puts what the workers log into the run's history."""

    def __init__(self, world):
        super().__init__()
        self._world = world

    def emit(self, record):
        self._world.note("log", record.getMessage())


def _built_in_revisions():
    """The journal lists those of the loaded policies, in the order in which this process happened to load them."""
    return {name: POLICIES.named(name).revision for name in BUILT_IN}


def run(seed):
    tokens = count()
    with ExitStack() as stack:
        stack.enter_context(patch.object(secrets, "token_hex", lambda size: f"{next(tokens):0{2 * size}x}"))
        stack.enter_context(patch.object(tables, "CachedRows", _RowsInOrder))
        stack.enter_context(patch.object(journal, "delete_before", MemoryReader.delete_before))
        stack.enter_context(patch.object(POLICIES, "revisions", _built_in_revisions()))
        stack.enter_context(patch.multiple(logging.getLogger("sellthrough"), propagate=False, handlers=[]))
        return stack.enter_context(asyncio.Runner(loop_factory=SimulatedLoop, debug=False)).run(_run(seed))


async def _run(seed):
    world = World(seed)
    logging.getLogger("sellthrough").addHandler(_Warnings(world))
    shop = Shop(world)
    await asyncio.sleep(world.plan.selling_s + CHECKOUT_S)
    shop.is_open = False
    world.faults.end()
    for number in range(world.plan.partitions):  # a table that Redis has evicted is missed only at the next commit
        world.kafka.append("arrivals", number, world.loop.true_ms(), [(None, b"unreadable")])
    await asyncio.sleep(SLOWEST_DELIVERY_S)
    findings = await _settle(world) | await _audit(world) | await _check_watermarks(world) | shop.findings
    for worker in world.workers:
        worker.kill()
        world.counts["rebuild"] += worker.member.context.stats.recoveries["journal"]
    journals = [world.kafka.log("journal", number) for number in range(world.plan.partitions)]
    world.counts["trim"] += sum(log.start > 0 for log in journals)
    world.counts["forwarded"] += len(_records(world, "forwarded"))
    return Run(seed, findings, world.counts, world.history.copy(), _digest(world))


async def _settle(world):
    since_ms = world.loop.true_ms()
    while not world.failures and not world.has_settled(_database, since_ms):
        if world.loop.true_ms() > since_ms + 1_000 * SETTLES_WITHIN_S:
            return {"the workers did not settle": f"within {SETTLES_WITHIN_S} s of the last fault"}
        await asyncio.sleep(0.25)
    return {what: "".join(traceback.format_exception(error)) for what, error in world.failures}


def _records(world, name):
    return [record for number in range(world.plan.partitions) for record in world.kafka.log(name, number).records]


async def _audit(world):
    auditor = Auditor(whole=True)
    for name in INPUTS:
        for record in _records(world, name):
            auditor.input(name, record[:3], record.timestamp, record.value)
    for name in OUTPUTS:
        for record in _records(world, name):
            auditor.output(name, record.timestamp, record.value)
    auditor.finish()
    world.counts["repeated answer"] += auditor.repeats
    findings = {kind: examples[0] for kind, examples in auditor.findings.examples.items()}
    if unanswered := auditor.unanswered():
        findings["an input has no answer"] = unanswered[0]

    _database.redis = MemoryRedisClient(world.redis, at_once)
    world.redis.hashes[_database.key("partitions")].setdefault(b"", world.plan.homes)  # only a claim puts it back
    stored = {
        product: Totals(ledger.remaining, to_decimal(ledger.revenue, ledger.terms.currency))
        for product, ledger in (await _database.ledgers()).items()
    }
    for product in sorted(auditor.current() | stored.keys()):
        if stored.get(product) != (totals := auditor.totals().get(product)):
            findings["totals differ from Redis"] = f"{product!r}: {stored.get(product)}, against {totals} on the topics"
    return findings


async def _check_watermarks(world):
    """The auditor sees a watermark that came early only where another buyer then took the items."""
    untrimmed = MemoryKafka()
    reader = MemoryReader(untrimmed, at_once, CLUSTER)
    for number in range(world.plan.homes):
        records = untrimmed.log("journal", number).records = world.kafka.log("journal", number).records
        watermark_ms = 0
        async for header, blob in journal.entries(reader, reader.tp("journal", number), range(len(records))):
            entry = Entry(0) if header.snapshot else load_entry(blob)
            for event, at_ms, answer in zip(entry.events, entry.timestamps, entry.answers, strict=True):
                if type(event) is Purchase and at_ms < watermark_ms and b'"unknown_offer"' not in answer:
                    return {"the watermark passed a purchase": f"{event} at {at_ms}, after {watermark_ms}"}
            watermark_ms = entry.watermark_ms or watermark_ms
    return {}


def _digest(world):
    logs = sorted((place, log.start, log.records) for place, log in world.kafka.logs.items() if log.records)
    return hashlib.sha256(repr((logs, sorted(world.redis.copy().items()))).encode()).hexdigest()
