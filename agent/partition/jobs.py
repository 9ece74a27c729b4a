"""The Faust agent, which prices one batch after another, and the channel that it reads."""

import asyncio
import time
from dataclasses import dataclass
from itertools import compress

import faust

from sellthrough.agent.clock import Clock
from sellthrough.agent.partition.batch_pricer import BatchPricer
from sellthrough.agent.partition.commit import Committer
from sellthrough.client.cluster import INPUTS
from sellthrough.monitoring.stats import WorkerStats
from sellthrough.sale.limits import CLOCK_SLACK_MS
from sellthrough.streams.inbox import Batch


@dataclass
class Job:
    """One partition's batch on its way to the agent, which sets `done` to None or to what went wrong."""

    pricer: BatchPricer
    committer: Committer
    batch: Batch
    read_to_ms: int
    done: asyncio.Future[Exception | None]
    pricing_s: float = 0.0  # of CPU, for which the event loop stood still


class JobChannel(faust.Channel[Job]):
    """Carries the input topics' records, a batch at a time."""

    def get_topic_name(self) -> str:
        """For `faust agents`, which leaves out an agent whose channel has no name."""
        return f"{self.app.conf.id}.{{{','.join(INPUTS)}}}"


async def price_batches(jobs: faust.StreamT[Job], stats: WorkerStats, clock: Clock) -> None:
    async for job in jobs:
        if job.done.cancelled():  # its partition was taken away meanwhile
            continue
        failure = None
        try:
            await _price(job, stats, clock)
        except Exception as error:  # Faust would restart the agent and move on; the partition must decide
            failure = error
        if not job.done.cancelled():
            job.done.set_result(failure)


async def _price(job: Job, stats: WorkerStats, clock: Clock) -> None:
    cpu_before_s = time.thread_time()
    entry = job.pricer.apply(job.batch, job.committer.seq + 1, clock.now_ms(), job.read_to_ms)
    job.pricing_s = time.thread_time() - cpu_before_s
    job.batch.records.clear()
    if max(job.batch.timestamps, default=0) > (latest_ms := entry.now_ms + CLOCK_SLACK_MS):
        stats.future_timestamps += sum(at_ms > latest_ms for at_ms in job.batch.timestamps)
    arrival_timestamps = list(compress(entry.timestamps, entry.are_arrivals()))
    started = time.perf_counter()
    await job.committer.commit(entry)
    stats.commits.add(time.perf_counter() - started)
    stats.latency.add_since(arrival_timestamps, clock.now_ms())
