"""The service that runs one assigned partition: recover, price batch after batch, and start over after any fault."""

import asyncio
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, cast

from redis.exceptions import OutOfMemoryError

from sellthrough.agent.clock import Clock
from sellthrough.agent.partition.batch_pricer import BatchPricer
from sellthrough.agent.partition.commit import Committer
from sellthrough.agent.partition.jobs import Job, JobChannel
from sellthrough.agent.partition.pending_lookups import PendingLookups
from sellthrough.agent.partition.schema_wait import SchemaWait
from sellthrough.agent.recovery.data_loss import DataLost, LossPolicy
from sellthrough.agent.recovery.takeover import Recovery
from sellthrough.agent.services.base import OUTAGES, WorkerService, describe
from sellthrough.agent.services.connections import Connections
from sellthrough.agent.services.watchdog import Watchdog
from sellthrough.agent.settings import WorkerSettings
from sellthrough.client.cluster import Cluster
from sellthrough.errors import shown
from sellthrough.monitoring.checks.clocks import state_is_ahead
from sellthrough.monitoring.stats import WorkerStats
from sellthrough.rewinding import Rewind
from sellthrough.sale.limits import CLOCK_SLACK_MS
from sellthrough.state.claim import Fenced
from sellthrough.state.rewinding import rewind_tables
from sellthrough.state.tables import PricingTables
from sellthrough.streams.entries import Entry
from sellthrough.streams.fetcher import Fetcher
from sellthrough.streams.journal import Overtaken, trim
from sellthrough.streams.publisher import RecordTooLarge
from sellthrough.streams.reader import Reader

log = logging.getLogger("sellthrough")

SEAL_AFTER_MS = 500
HAND_OVER_S = 5
LOAD_SLICE_MS = 5  # the other partitions wait for one at each step of their commits
LONGEST_PRICING_S = 1.0
LOOK_AGAIN_AFTER_S = 1
NO_ROOM = "Redis had no room for the rebuilt state; nothing there is answered until you raise its maxmemory"


@dataclass
class Context:
    """What a worker's partitions share."""

    settings: WorkerSettings
    connections: Connections
    tables: PricingTables
    jobs: JobChannel
    stats: WorkerStats
    watchdog: Watchdog
    clock: Clock
    loading: asyncio.Lock = field(default_factory=asyncio.Lock)
    new_reader: Callable[[Cluster], Reader] = Reader


class Partition(WorkerService):
    def __init__(self, number: int, context: Context, fetcher: Fetcher, group_settled: asyncio.Event) -> None:
        super().__init__()
        self.number = number
        self.committer: Committer | None = None  # None while recovering
        self.published: dict[str, int] = {}  # the input offsets up to which every answer is out
        self._read_to_ms = 0
        self.has_held_back_arrivals = False  # from when Redis is full until they have been answered
        self.loaded_ms = 0
        self.busy = False
        self.is_handing_over = False
        self.lookups = PendingLookups()
        self.schema_wait = SchemaWait(
            context.connections.schemas, context.settings.unknown_schema_wait_s, self.wake, context.clock.now_ms
        )
        self.last_failure: str | None = None  # while recovering from it
        self._context, self._fetcher, self._group_settled = context, fetcher, group_settled
        self._clock = context.clock
        self._woken = asyncio.Event()
        self._reason_to_recover: str | None = None
        self._latest_stored_ms = 0  # when it was loaded
        self._grace_ms = round(context.settings.grace_s * 1_000)

    @property
    def is_recovering(self) -> bool:
        return self.committer is None and not self.is_handing_over

    @property
    def read_to_ms(self) -> int:
        """Every event that reached Kafka before this time has been applied. 0 while that is not known."""
        return 0 if self._clock.is_in_future(self._read_to_ms) else self._read_to_ms

    @property
    def state_ahead_ms(self) -> int:
        """How far its stored times lie in the future, or 0. A producer's clock may add a slack of its own to them."""
        is_ahead = self._clock.is_in_future(self._latest_stored_ms - CLOCK_SLACK_MS)
        return self._latest_stored_ms - self._clock.now_ms() if is_ahead else 0

    def note_read_to(self, at_ms: int) -> None:
        if not self._clock.is_in_future(at_ms):  # else it was noted before the worker's time was put back
            self._read_to_ms = max(self.read_to_ms, at_ms)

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
            await self._group_settled.wait()  # during a rebalance, a claim could fence the rightful owner
            started_ms = self._clock.elapsed_ms()
            try:
                await self._serve(*await self._load(await self._recover()))
            except (Fenced, Overtaken, RecordTooLarge, *OUTAGES) as error:
                # Longer than a heartbeat, by which a worker that was fenced learns whether it still has the partition.
                pause_s = 0.4 if self._clock.elapsed_ms() - started_ms > 10_000 else min(3.0, max(0.4, 2 * pause_s))
                self.last_failure = NO_ROOM if isinstance(error, OutOfMemoryError) else describe(error)
                log.warning("partition %d: %s; recovering in %.1f s", self.number, self.last_failure, pause_s)
            finally:
                self.committer, self.busy = None, False
                self.schema_wait.drop_batch()
                self._fetcher.close(self.number)
                self._context.tables.unload(self.number)
            await self.sleep(pause_s)

    async def _recover(self) -> Committer:
        """A loss is believed only at the second look, since a broker that has just woken can give an old end."""
        try:
            return await self._try_to_recover(accept_loss=False)
        except DataLost:
            await asyncio.sleep(LOOK_AGAIN_AFTER_S)
        return await self._try_to_recover(self._context.settings.accept_loss)

    async def _try_to_recover(self, accept_loss: bool) -> Committer:
        context, losses = self._context, LossPolicy(self.number, accept_loss)
        async with context.new_reader(context.settings.servers.cluster) as reader:
            recovery = Recovery(
                self.number, context.connections, context.tables, reader, losses, context.clock, context.watchdog.beat
            )
            committer = await recovery.run()
        self._loaded_from = "journal" if recovery.rebuilt else "redis"
        return committer

    async def _load(self, committer: Committer) -> tuple[BatchPricer, Committer]:
        pricer = await self._load_pricer()
        if self.state_ahead_ms and self._context.settings.rewind_time:
            await self._rewind(committer, pricer.progress.watermark_ms)
            pricer = await self._load_pricer()
        if ahead_ms := self.state_ahead_ms:
            log.warning("%s", state_is_ahead({self.number: ahead_ms}))
        self._context.stats.recoveries[self._loaded_from] += 1
        return pricer, committer

    async def _load_pricer(self) -> BatchPricer:
        pricer = BatchPricer(self._context.settings.servers.cluster, self.number, self._context.tables, self._grace_ms)
        await self._in_slices(pricer.load())
        self._latest_stored_ms = pricer.latest_time_ms()
        return pricer

    async def _in_slices(self, steps: Iterator[None]) -> None:
        async with self._context.loading:
            yielded_ms = self._clock.elapsed_ms()
            for _ in steps:
                if self._clock.elapsed_ms() - yielded_ms >= LOAD_SLICE_MS:
                    self._context.watchdog.beat()
                    await asyncio.sleep(0)
                    yielded_ms = self._clock.elapsed_ms()

    async def _rewind(self, committer: Committer, watermark_ms: int) -> None:
        """It is a commit like any other, so a rebuild and a replay have it too."""
        rewind = Rewind(self._clock.now_ms(), watermark_ms, min(watermark_ms, self._clock.passed_ms() - self._grace_ms))
        await self._in_slices(rewind_tables(self._context.tables, self.number, rewind))
        await committer.commit(Entry(rewind.now_ms, watermark_ms=rewind.watermark_ms, rewound=True))
        log.warning("partition %d: brought back times up to %d s ahead", self.number, self.state_ahead_ms // 1_000)
        for product_id in rewind.paused:
            log.warning("the sale of %s had ended too early, and is now paused; resume it", shown(product_id))

    async def _serve(self, pricer: BatchPricer, committer: Committer) -> None:
        inbox = self._fetcher.open(self.number, pricer.progress.offsets, self.wake)
        self.committer, self.published, self.loaded_ms = committer, pricer.progress.offsets, self._clock.now_ms()
        self._reason_to_recover = self.last_failure = None
        worked_ms, latest_ms = self._clock.elapsed_ms(), self.loaded_ms
        while not self.should_stop:
            if self._clock.is_in_future(latest_ms := max(latest_ms, self._clock.now_ms())):
                raise Fenced("the worker's time was put back")  # so the stored times are looked at again
            if self._reason_to_recover:
                raise Fenced(self._reason_to_recover)
            self.lookups.answer(pricer.catalog, self.read_to_ms)
            inbox.hold_back_arrivals(self._context.connections.redis_is_full)
            pricer.arrivals_are_held_back = self.has_held_back_arrivals or self._context.connections.redis_is_full
            inbox.size_for(len(pricer.catalog.sales))
            batch = self.schema_wait.next_batch(inbox)
            if batch and pricer.has_work(batch, self.read_to_ms):
                self._fetcher.batch_taken.set()
                job = Job(pricer, committer, batch, self.read_to_ms, self.loop.create_future())
                await self._hand_to_agent(job)
                inbox.note_pricing_time(len(batch.order), job.pricing_s, self._pricing_allowed_s())
                worked_ms = self._clock.elapsed_ms()
            elif self._wants_snapshot(committer):
                await self._snapshot_and_trim(committer)
            elif not committer.sealed and self._clock.elapsed_ms() - worked_ms > SEAL_AFTER_MS:
                await committer.seal()
            else:
                self._woken.clear()
                await self._woken.wait()
        await committer.seal()

    def _pricing_allowed_s(self) -> float:
        """Pricing holds up heartbeats and scrapes, and every partition may price a batch before their turn comes."""
        partitions = len(self._context.tables.sales.store.partitions)
        return min(LONGEST_PRICING_S, self._context.settings.session_timeout_s / 2 / partitions)

    async def _hand_to_agent(self, job: Job) -> None:
        self.busy = True
        await self._context.jobs.put(cast(Any, job))  # a channel takes plain values as well as Faust's events
        if failure := await job.done:
            raise failure
        self.published = job.batch.offsets
        if self._wants_snapshot(job.committer):
            await self._snapshot_and_trim(job.committer)
        self.busy = False

    def _wants_snapshot(self, committer: Committer) -> bool:
        return committer.wants_snapshot(
            self._context.settings.snapshot_bytes, self._context.connections.journal_retention_ms, self._clock.now_ms()
        )

    async def _snapshot_and_trim(self, committer: Committer) -> None:
        await committer.snapshot(self._clock.now_ms())
        settings = self._context.settings
        try:
            async with self._context.new_reader(settings.servers.cluster) as reader:
                before_ms = self._clock.now_ms() - round(settings.journal_keep_s * 1000)
                await trim(reader, reader.tp("journal", self.number), before_ms)
        except OUTAGES as error:
            log.warning("partition %d: could not trim the journal: %s", self.number, describe(error))
