"""What the console's pages read from Redis, and ask of the workers."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from sellthrough.errors import shown
from sellthrough.gateway.api import REDIS_TIMEOUT_S, redis_failures
from sellthrough.gateway.console.overview import SharedOverview
from sellthrough.gateway.console.side_process import SideProcess
from sellthrough.gateway.console.visit import Visit
from sellthrough.gateway.kafka_link import KafkaLink
from sellthrough.gateway.problems import Rejection
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.times import wall_ms
from sellthrough.state.database import Database
from sellthrough.state.live_sales import read_live_sales
from sellthrough.state.workers import running_workers

NO_WORKER = (
    "No worker is running, so visitors get no prices and no order is confirmed. "
    "The figures are from when the last one stopped. Start one with “sellthrough worker”."
)


@asynccontextmanager
async def reading_redis(timeout_s: float = REDIS_TIMEOUT_S) -> AsyncIterator[None]:
    with redis_failures():
        async with asyncio.timeout(timeout_s):
            yield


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
