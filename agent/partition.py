"""The life of one assigned partition: recover, price batch after batch, and start over after any fault."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from aiokafka.errors import KafkaError
from redis.exceptions import RedisError

from sellthrough.agent.batch_pricer import BatchPricer
from sellthrough.agent.commit import Committer
from sellthrough.agent.recovery import Recovery
from sellthrough.agent.settings import WorkerSettings
from sellthrough.client.cluster import KafkaUnavailable
from sellthrough.monitoring.stats import WorkerStats
from sellthrough.sale.times import wall_ms
from sellthrough.state.claim import Fenced
from sellthrough.state.database import Database, RedisUnavailable
from sellthrough.state.saving import Table
from sellthrough.state.tables import RedisStore
from sellthrough.streams.group_consumer import GroupConsumer
from sellthrough.streams.inbox import Batch
from sellthrough.streams.journal import Overtaken, trim
from sellthrough.streams.publisher import Publisher
from sellthrough.streams.reader import Reader

log = logging.getLogger("sellthrough")

OUTAGES = (KafkaError, KafkaUnavailable, RedisError, RedisUnavailable, OSError)  # TimeoutError is an OSError
SEAL_AFTER_S = 0.5


def describe(error: BaseException) -> str:
    name = type(error).__name__
    return str(error) if name in str(error) else f"{name}: {error}" if str(error) else name


@dataclass
class Job:
    """One batch on its way to the agent, which sets `done` to None or to what went wrong."""

    pricer: BatchPricer
    committer: Committer
    batch: Batch
    read_to_ms: int
    done: asyncio.Future[Exception | None]


@dataclass
class Context:
    """What a worker's partitions share."""

    settings: WorkerSettings
    partitions: int
    database: Database
    publisher: Publisher
    consumer: GroupConsumer
    tables: dict[str, Table]
    stores: dict[str, RedisStore]
    stats: WorkerStats
    submit: Callable[[Job], Awaitable[None]]
    on_step: Callable[[], None]


class Partition:
    def __init__(self, number: int, context: Context) -> None:
        self.number = number
        self.committer: Committer | None = None  # None while recovering
        self.published: dict[str, int] = {}  # the input offsets up to which every answer is out
        self.read_to_ms = 0
        self.busy = False
        self._context = context
        self._news = asyncio.Event()
        self._doubt: str | None = None
        self._stopping = False

    def wake(self) -> None:
        self._news.set()

    def doubt(self, reason: str) -> None:
        """Something outside suggests that this partition's state is stale: recover it."""
        self._doubt = reason
        self.wake()

    def stop(self) -> None:
        """Finish the batch in hand, and then return from `run`."""
        self._stopping = True
        self.wake()

    async def run(self) -> None:
        context, pause_s = self._context, 0.0
        while not self._stopping:
            started = time.monotonic()
            try:
                await self._serve(*await self._recover())
            except (Fenced, Overtaken, *OUTAGES) as error:
                pause_s = 0.1 if time.monotonic() - started > 10 else min(3.0, max(0.1, 2 * pause_s))
                log.warning("partition %d: %s; recovering in %.1f s", self.number, describe(error), pause_s)
            else:
                return
            finally:
                self.committer, self.busy = None, False
                context.consumer.close(self.number)
                for store in context.stores.values():
                    store.partitions.pop(self.number, None)
            await asyncio.sleep(pause_s)

    async def _recover(self) -> tuple[BatchPricer, Committer]:
        context = self._context
        cluster = context.settings.servers.cluster
        async with Reader(cluster) as reader:
            recovery = Recovery(
                context.settings,
                self.number,
                context.partitions,
                context.database,
                context.stores,
                context.publisher,
                reader,
                context.on_step,
            )
            committer, progress = await recovery.run()
        pricer = BatchPricer(
            cluster, self.number, progress, context.tables, {n: r.committed for n, r in committer.rows.items()}
        )
        yielded = time.monotonic()
        for _ in pricer.load():
            if time.monotonic() - yielded > 0.02:
                context.on_step()
                await asyncio.sleep(0)
                yielded = time.monotonic()
        context.stats.recoveries["journal" if recovery.rebuilt else "redis"] += 1
        return pricer, committer

    async def _serve(self, pricer: BatchPricer, committer: Committer) -> None:
        context = self._context
        inbox = context.consumer.open(self.number, pricer.progress.offsets, self.wake)
        self.committer, self.published, self._doubt = committer, pricer.progress.offsets, None
        worked = time.monotonic()
        while not self._stopping:
            if self._doubt:
                raise Fenced(self._doubt)
            inbox.size_for(len(pricer.catalog.sales))
            batch = inbox.cut(wall_ms())
            if pricer.has_work(batch, self.read_to_ms):
                context.consumer.room.set()
                await self._work(
                    Job(pricer, committer, batch, self.read_to_ms, asyncio.get_running_loop().create_future())
                )
                worked = time.monotonic()
            elif not committer.sealed and time.monotonic() - worked > SEAL_AFTER_S:
                await committer.seal()
            else:
                self._news.clear()
                await self._news.wait()
        await committer.seal()

    async def _work(self, job: Job) -> None:
        settings = self._context.settings
        self.busy = True
        await self._context.submit(job)
        if failure := await job.done:
            raise failure
        self.published = job.batch.offsets
        if job.committer.wants_snapshot(settings.snapshot_bytes):
            await job.committer.snapshot(wall_ms())
            try:
                async with Reader(settings.servers.cluster) as reader:
                    before_ms = wall_ms() - round(settings.journal_keep_s * 1000)
                    await trim(reader, reader.tp("journal", self.number), before_ms)
            except OUTAGES as error:
                log.warning("partition %d: could not trim the journal: %s", self.number, describe(error))
        self.busy = False
