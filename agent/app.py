"""The Faust app: its tables, and the agent that prices.

The agent reads a Faust channel that `streams.intake` fills, one event per batch. Faust's own consumer is
off, because it costs a task switch per record, acknowledges an event whose agent failed, reads
uncommitted transactions, and interleaves topics in no time order.
"""

import time
from collections.abc import Awaitable, Callable
from itertools import compress
from typing import Any, cast

import faust
from faust.app.base import BootStrategy

from sellthrough.agent.partition import Job
from sellthrough.monitoring.stats import WorkerStats
from sellthrough.sale.times import wall_ms
from sellthrough.state.database import Database
from sellthrough.state.formats import TABLES
from sellthrough.state.saving import Table
from sellthrough.state.tables import STORE_URL, JournaledTable, RedisStore


class _Boot(BootStrategy):
    enable_kafka = False
    enable_web = False  # Faust's server would show the tables on every interface
    enable_sensors = False


class PricingApp(faust.App):
    BootStrategy = _Boot

    def __init__(self, name: str, database: Database, partitions: int, stats: WorkerStats) -> None:
        super().__init__(name, store=STORE_URL, Table=JournaledTable)
        self.pricing_tables = {name: cast(Table, self.Table(name, options={"database": database})) for name in TABLES}
        self.stores = {name: cast(RedisStore, cast(Any, table).data) for name, table in self.pricing_tables.items()}
        batches = self.channel()

        # One actor per partition, so that one's wait for Redis or Kafka overlaps another's pricing.
        @self.agent(batches, name="price", concurrency=partitions)
        async def price(jobs: faust.StreamT[Job]) -> None:
            async for job in jobs:
                if job.done.cancelled():  # its partition was taken away meanwhile
                    continue
                failure = None
                try:
                    entry = job.pricer.apply(job.batch, job.committer.seq + 1, wall_ms(), job.read_to_ms)
                    job.batch.records.clear()
                    arrived = list(compress(entry.timestamps, entry.are_arrivals()))
                    started = time.perf_counter()
                    await job.committer.commit(entry)
                    stats.commits.add(time.perf_counter() - started)
                    stats.latency.add_since(arrived, wall_ms())
                except Exception as error:  # Faust would restart the agent and move on; the partition must decide
                    failure = error
                if not job.done.cancelled():
                    job.done.set_result(failure)

        self.submit = cast(Callable[[Job], Awaitable[None]], batches.put)

    async def on_first_start(self) -> None:
        """Faust would create folders here for local tables; these live in Redis."""

    async def on_started(self) -> None:
        """Faust would wait for changelog recovery here before letting events flow."""
        self.flow_control.resume()
