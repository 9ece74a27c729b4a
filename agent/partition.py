"""The service that runs one assigned partition: recover, price batch after batch, and start over after any fault."""

import asyncio
import logging
import time
from dataclasses import dataclass
from typing import Any, cast

from sellthrough.agent.batch_pricer import BatchPricer
from sellthrough.agent.commit import Committer
from sellthrough.agent.connections import Connections
from sellthrough.agent.pricing import Job, JobChannel
from sellthrough.agent.recovery import Recovery
from sellthrough.agent.service import OUTAGES, WorkerService, describe
from sellthrough.agent.settings import WorkerSettings
from sellthrough.agent.watchdog import Watchdog
from sellthrough.monitoring.stats import WorkerStats
from sellthrough.sale.times import wall_ms
from sellthrough.state.claim import Fenced
from sellthrough.state.tables import PricingTables
from sellthrough.streams.group_consumer import GroupConsumer
from sellthrough.streams.journal import Overtaken, trim
from sellthrough.streams.reader import Reader

log = logging.getLogger("sellthrough")

SEAL_AFTER_S = 0.5
HAND_OVER_S = 5


@dataclass
class Context:
    """What a worker's partitions share."""

    settings: WorkerSettings
    connections: Connections
    tables: PricingTables
    jobs: JobChannel
    stats: WorkerStats
    watchdog: Watchdog


class Partition(WorkerService):
    def __init__(self, number: int, context: Context, consumer: GroupConsumer) -> None:
        super().__init__()
        self.number = number
        self.committer: Committer | None = None  # None while recovering
        self.published: dict[str, int] = {}  # the input offsets up to which every answer is out
        self.read_to_ms = 0
        self.busy = False
        self.is_handing_over = False
        self._context, self._consumer = context, consumer
        self._woken = asyncio.Event()
        self._reason_to_recover: str | None = None

    def wake(self) -> None:
        self._woken.set()

    def recover_again(self, reason: str) -> None:
        """Something outside suggests that this partition's state is stale."""
        self._reason_to_recover = reason
        self.wake()

    async def on_start(self) -> None:
        self._running = self.add_future(self._run())

    async def on_stop(self) -> None:
        """Let the batch in hand finish. Whatever still runs after this is cancelled."""
        self.wake()
        if self.committer:
            await asyncio.wait([self._running], timeout=HAND_OVER_S)

    async def _run(self) -> None:
        pause_s = 0.0
        while not self.should_stop:
            started = time.monotonic()
            try:
                await self._serve(*await self._recover())
            except (Fenced, Overtaken, *OUTAGES) as error:
                pause_s = 0.1 if time.monotonic() - started > 10 else min(3.0, max(0.1, 2 * pause_s))
                log.warning("partition %d: %s; recovering in %.1f s", self.number, describe(error), pause_s)
            finally:
                self.committer, self.busy = None, False
                self._consumer.close(self.number)
                self._context.tables.unload(self.number)
            await self.sleep(pause_s)

    async def _recover(self) -> tuple[BatchPricer, Committer]:
        context = self._context
        cluster = context.settings.servers.cluster
        async with Reader(cluster) as reader:
            recovery = Recovery(
                context.settings, self.number, context.connections, context.tables, reader, context.watchdog.beat
            )
            committer = await recovery.run()
        pricer = BatchPricer(cluster, self.number, context.tables)
        yielded = time.monotonic()
        for _ in pricer.load():
            if time.monotonic() - yielded > 0.02:
                context.watchdog.beat()
                await asyncio.sleep(0)
                yielded = time.monotonic()
        context.stats.recoveries["journal" if recovery.rebuilt else "redis"] += 1
        return pricer, committer

    async def _serve(self, pricer: BatchPricer, committer: Committer) -> None:
        inbox = self._consumer.open(self.number, pricer.progress.offsets, self.wake)
        self.committer, self.published, self._reason_to_recover = committer, pricer.progress.offsets, None
        worked = time.monotonic()
        while not self.should_stop:
            if self._reason_to_recover:
                raise Fenced(self._reason_to_recover)
            inbox.size_for(len(pricer.catalog.sales))
            batch = inbox.take_batch(wall_ms())
            if pricer.has_work(batch, self.read_to_ms):
                self._consumer.batch_taken.set()
                await self._hand_to_agent(Job(pricer, committer, batch, self.read_to_ms, self.loop.create_future()))
                worked = time.monotonic()
            elif not committer.sealed and time.monotonic() - worked > SEAL_AFTER_S:
                await committer.seal()
            else:
                self._woken.clear()
                await self._woken.wait()
        await committer.seal()

    async def _hand_to_agent(self, job: Job) -> None:
        self.busy = True
        await self._context.jobs.put(cast(Any, job))  # a channel takes plain values as well as Faust's events
        if failure := await job.done:
            raise failure
        self.published = job.batch.offsets
        if job.committer.wants_snapshot(self._context.settings.snapshot_bytes):
            await job.committer.snapshot(wall_ms())
            await self._trim_journal()
        self.busy = False

    async def _trim_journal(self) -> None:
        settings = self._context.settings
        try:
            async with Reader(settings.servers.cluster) as reader:
                before_ms = wall_ms() - round(settings.journal_keep_s * 1000)
                await trim(reader, reader.tp("journal", self.number), before_ms)
        except OUTAGES as error:
            log.warning("partition %d: could not trim the journal: %s", self.number, describe(error))
