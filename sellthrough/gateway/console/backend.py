"""What the console's pages read from Redis, and ask of the workers."""

import asyncio
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import TypeVar, TypeVarTuple

from sellthrough.errors import shown
from sellthrough.gateway.api import reading_redis
from sellthrough.gateway.console.overview import SharedOverview
from sellthrough.gateway.console.visit import Visit
from sellthrough.gateway.kafka_link import KafkaLink
from sellthrough.gateway.problems import Rejection
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.times import wall_ms
from sellthrough.state.database import Database
from sellthrough.state.live_sales import read_live_sales
from sellthrough.state.workers import running_workers

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")
NICENESS = 10
STOPS_WHEN_IDLE_FOR_S = 300


def _prepare() -> None:
    def end_with_gateway() -> None:
        """Even one that is killed."""
        if gateway := multiprocessing.parent_process():
            gateway.join()
            os._exit(0)

    os.nice(NICENESS)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group, and the gateway stops this
    threading.Thread(target=end_with_gateway, daemon=True).start()


class SideProcess:
    """It starts with its first job, and does one at a time."""

    def __init__(self) -> None:
        self._pool: ProcessPoolExecutor | None = None
        self._idle_timer: asyncio.TimerHandle | None = None

    async def run(self, job: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        loop = asyncio.get_running_loop()
        if self._idle_timer:
            self._idle_timer.cancel()
        self._idle_timer = loop.call_later(STOPS_WHEN_IDLE_FOR_S, self.stop)
        pool = self._pool = self._pool or ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _prepare)
        try:
            return await loop.run_in_executor(pool, job, *arguments)
        except BrokenExecutor:
            if pool is self._pool:
                self.stop()
            raise Rejection("unavailable", "the process that works out the estimates has ended; try again") from None

    def stop(self) -> None:
        if self._pool:
            self._pool.shutdown(wait=False, cancel_futures=True)
        self._pool = None


NO_WORKER = (
    "No worker is running, so visitors get no prices and no order is confirmed. "
    "The figures are from when the last one stopped. Start one with “sellthrough worker”."
)


class Backend:
    def __init__(self, kafka: KafkaLink, database: Database, timeout_s: float) -> None:
        self.kafka, self.database, self.timeout_s = kafka, database, timeout_s
        self.overview = SharedOverview(database)
        self.estimating, self.previewing = SideProcess(), SideProcess()  # a preview takes seconds

    def stop(self) -> None:
        self.estimating.stop()
        self.previewing.stop()

    async def note_troubles(self, visit: Visit) -> None:
        async with reading_redis():
            workers = await running_workers(self.database, wall_ms())
        visit.has_worker = bool(workers)
        troubles = dict.fromkeys(f"A worker is not pricing: {worker.trouble}." for worker in workers if worker.trouble)
        visit.troubles = list(troubles) if workers else [NO_WORKER]
        if self.kafka.trouble:
            visit.troubles.append(f"The gateway cannot serve your shop or send your changes: {self.kafka.trouble}.")

    async def ledgers(self, product_ids: list[str]) -> dict[str, Ledger]:
        async with reading_redis():
            return (await read_live_sales(self.database, product_ids)).ledgers

    async def ledger(self, product_id: str) -> Ledger:
        if ledger := (await self.ledgers([product_id])).get(product_id):
            return ledger
        raise Rejection("unknown_product", f"there is no sale of {shown(product_id)}")
