"""The worker's life cycle: connect, join the group, run what it is given, and hand it over cleanly."""

import asyncio
import gc
import logging
import signal
from collections.abc import Coroutine, Iterator
from contextlib import AsyncExitStack
from typing import Any

from sellthrough.agent.app import PricingApp
from sellthrough.agent.partition import OUTAGES, Context, Partition
from sellthrough.agent.progress_monitor import ProgressMonitor
from sellthrough.agent.settings import WorkerSettings
from sellthrough.agent.watchdog import Watchdog
from sellthrough.errors import SellthroughError
from sellthrough.monitoring.metrics import PartitionFigures, build_registry
from sellthrough.monitoring.routes import serve
from sellthrough.monitoring.stats import WorkerStats
from sellthrough.sale.ledger import Ledger
from sellthrough.state.formats import PROGRESS, load_ledger, load_progress
from sellthrough.streams.group_consumer import GroupConsumer
from sellthrough.streams.publisher import Publisher
from sellthrough.streams.reader import Reader
from sellthrough.streams.topics import REPARTITION_REMEDY, ensure_topics, partition_count, warn_of_lossy_topics

log = logging.getLogger("sellthrough")

HAND_OVER_S = 5


class Worker:
    def __init__(self, settings: WorkerSettings) -> None:
        self._settings = settings
        self._cluster = settings.servers.cluster
        self._database = settings.servers.database()
        self._watchdog = Watchdog(settings.patience_s)
        self._stats = WorkerStats()
        self._owned: dict[int, Partition] = {}
        self._running: dict[Partition, asyncio.Task[None]] = {}
        self._in_group = False
        self._ended: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    async def run(self) -> None:
        """Returns after SIGINT or SIGTERM, and raises on anything that waiting cannot mend."""
        for signum in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(signum, self._end)
        self._watchdog.start()
        async with AsyncExitStack() as stack:
            registry = build_registry(
                self._stats, self._figures, lambda: self.unready() is None, self._settings.max_series
            )
            address = await stack.enter_async_context(serve(*self._settings.http, registry, self))
            log.info("serving metrics on http://%s/metrics", address)
            main = self._spawn(self._main(stack))
            try:
                await self._ended
            finally:
                main.cancel()
                await asyncio.wait([main])

    def _end(self, error: BaseException | None = None) -> None:
        if not self._ended.done():
            self._ended.set_exception(error) if error else self._ended.set_result(None)

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """A task whose failure ends the worker."""

        def check(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and task.exception():
                self._end(task.exception())

        task = asyncio.create_task(work)
        task.add_done_callback(check)
        return task

    async def _main(self, stack: AsyncExitStack) -> None:
        pause_s = 0.5
        while True:
            try:
                async with AsyncExitStack() as attempt:
                    await self._start(attempt)
                    stack.push_async_exit(attempt.pop_all())
                    return
            except OUTAGES as error:
                self._watchdog.report(str(error))
                log.warning("%s (trying again in %g s)", error, pause_s)
                await asyncio.sleep(pause_s)
                pause_s = min(5, 2 * pause_s)

    async def _start(self, stack: AsyncExitStack) -> None:
        cluster = self._cluster
        database = await stack.enter_async_context(self._database)
        count = await ensure_topics(cluster, self._settings.servers.partitions)
        if (before := await database.partitions()) not in (0, count):
            raise SellthroughError(
                f"the topics have {count} partitions, but the state was written with {before}. " + REPARTITION_REMEDY
            )
        await database.warn_of_lossy_settings()
        await warn_of_lossy_topics(cluster)
        publisher = await stack.enter_async_context(Publisher(cluster))
        reader = await stack.enter_async_context(Reader(cluster))
        app = PricingApp(cluster.prefix, database, count, self._stats)
        await app.start()
        stack.push_async_callback(app.stop)
        consumer = GroupConsumer(cluster, self)
        self._context = Context(
            self._settings,
            count,
            database,
            publisher,
            consumer,
            app.pricing_tables,
            app.stores,
            self._stats,
            app.submit,
            self._watchdog.beat,
        )
        self._rounds = ProgressMonitor(self._context, reader, self._owned)
        gc.freeze()  # what start-up made lives for ever
        self._watchdog.report("joining the consumer group")
        await consumer.join()
        stack.push_async_callback(consumer.leave)
        stack.push_async_callback(self.revoked)
        for work in (consumer.run(), self._rounds.run(self._report)):
            stack.callback(self._spawn(work).cancel)

    def _report(self, trouble: str | None) -> None:
        if trouble and self._watchdog.trouble is None:
            log.warning("%s", trouble)
        self._watchdog.report(trouble or self._not_serving())

    # The consumer group's callbacks. aiokafka logs and swallows their errors, so they end the worker themselves.

    async def assigned(self, partitions: set[int]) -> None:
        if self._ended.done():
            return
        try:
            await partition_count(self._cluster, self._context.partitions)
        except OUTAGES:
            pass  # the check is made again at the next assignment; this one is inside the known count or refused below
        except SellthroughError as error:
            return self._end(SellthroughError(f"the partition count changed while running. {error}"))
        if max(partitions, default=0) >= self._context.partitions:
            return self._end(SellthroughError(f"partitions were added while running. {REPARTITION_REMEDY}"))
        for number in sorted(partitions):
            partition = self._owned[number] = Partition(number, self._context)
            self._running[partition] = self._spawn(partition.run())
        self._in_group = True
        log.info("pricing partitions %s", sorted(partitions) or "none: standing by")

    async def revoked(self) -> None:
        self._in_group = False
        running, self._running = self._running, {}
        for partition, task in running.items():
            partition.stop()
            if partition.committer is None:
                task.cancel()
        if running:
            _, late = await asyncio.wait(running.values(), timeout=HAND_OVER_S)
            for task in late:
                task.cancel()
            await asyncio.wait(running.values())
            await self._rounds.report_offsets()
        self._owned.clear()

    def out_of_range(self, partition: int) -> None:
        if partition in self._owned:
            self._owned[partition].doubt("an input no longer holds the next record")

    # What the HTTP routes ask.

    def _not_serving(self) -> str | None:
        if not self._in_group:
            return "joining the consumer group"
        recovering = [number for number, partition in self._owned.items() if partition.committer is None]
        return f"recovering partitions {recovering}" if recovering else None

    def unready(self) -> str | None:
        return self._watchdog.trouble or self._not_serving()

    def unhealthy(self) -> str | None:
        return self._watchdog.stall()

    async def ledgers(self, product_id: str | None) -> dict[str, Ledger]:
        try:
            if product_id is None:
                return await self._database.ledgers()
            ledger = await self._database.ledger(product_id)
        except OUTAGES as error:
            raise SellthroughError("Redis does not answer") from error
        return {product_id: ledger} if ledger else {}

    def _figures(self) -> Iterator[PartitionFigures]:
        """Journaled figures alone, and only for what this worker owns now."""
        for number, partition in self._owned.items():
            if partition.committer:
                rows = partition.committer.rows
                progress = load_progress(rows["progress"].committed[PROGRESS])
                ledgers = {product_id: load_ledger(row) for product_id, row in rows["sales"].committed.items()}
                yield PartitionFigures(
                    number,
                    ledgers,
                    progress.dead_letters,
                    progress.forwarded,
                    progress.unknown_products,
                    progress.unknown_offers,
                )
