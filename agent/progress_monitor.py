"""The worker's rounds: twice a second it asks Kafka and Redis how things stand.

A hold may be released only when every purchase up to its expiry has been read, and a purchase may have
been sent to any partition. So the *watermark* is worked out in two steps, both from the logs' ends:

1. At time T, note where a partition's inputs end. Once it has published up to there, it has forwarded every
   stray from before T, and says so in Redis.
2. Take the least such T over all partitions, and then note the ends again. Once a partition has published
   up to these, it has applied everything from before that T, wherever it was sent.
"""

import asyncio
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from aiokafka import TopicPartition

from sellthrough.agent.partition import OUTAGES, Context, Partition, describe
from sellthrough.sale.times import wall_ms
from sellthrough.streams.inbox import SOURCES
from sellthrough.streams.reader import Reader

INTERVAL_S = 0.5
TIMEOUT_S = 5
STUCK_AFTER_S = 10
REPORT_OFFSETS_EVERY_S = 2


@dataclass
class _Watch:
    """What the rounds remember about one partition."""

    ends: dict[str, int] = field(default_factory=dict)
    noted_ms: int = 0
    everyone_ms: int = 0
    forwarded_to_ms: int = 0
    published: dict[str, int] = field(default_factory=dict)
    moved: float = field(default_factory=time.monotonic)


class ProgressMonitor:
    def __init__(self, context: Context, reader: Reader, owned: Mapping[int, Partition]) -> None:
        self._context, self._reader, self._owned = context, reader, owned
        self._watches: dict[Partition, _Watch] = {}
        self._reported: dict[TopicPartition, int] = {}
        self._reported_at = 0.0
        self._asking = "Redis"

    async def run(self, report: Callable[[str | None], None]) -> None:
        """`report` is given what is wrong after each round, or None."""
        while True:
            try:
                async with asyncio.timeout(TIMEOUT_S):
                    trouble = await self._round()
            except OUTAGES as error:
                trouble = f"{self._asking} does not answer ({describe(error)})"
            report(trouble)
            if time.monotonic() - self._reported_at > REPORT_OFFSETS_EVERY_S:
                await self.report_offsets()
            await asyncio.sleep(INTERVAL_S)

    async def _round(self) -> str | None:
        context, reader = self._context, self._reader
        serving = {partition: partition.committer for partition in self._owned.values() if partition.committer}
        self._watches = {partition: self._watches.get(partition) or _Watch() for partition in serving}
        resting = {partition: committer.token for partition, committer in serving.items() if not partition.busy}
        for partition in serving:
            self._advance(partition)

        self._asking = "Redis"
        forwarded = {partition.number: watch.forwarded_to_ms for partition, watch in self._watches.items()}
        everyone, heads = await context.database.exchange_progress(
            {number: ms for number, ms in forwarded.items() if ms}, list(forwarded)
        )
        for (partition, committer), head in zip(serving.items(), heads, strict=True):
            # A busy partition finds out for itself, at its next commit.
            undisturbed = partition.committer is committer and resting.get(partition) == committer.token
            if undisturbed and not partition.busy and head != (committer.claim.owner, committer.token):
                partition.doubt("Redis holds another owner's or an older state")

        self._asking = "Kafka"
        noted_ms = wall_ms()
        everyone_ms = min(everyone.get(number, 0) for number in range(context.partitions))
        ends = await reader.ends(reader.tp(name, number) for number in forwarded or [0] for name in SOURCES)
        trouble = None
        context.stats.lag = {}
        for partition, watch in self._watches.items():
            if self._owned.get(partition.number) is not partition or partition.committer is None:
                continue
            tps = {name: reader.tp(name, partition.number) for name in SOURCES}
            if not watch.ends:
                # The high-water mark counts purchases that an open transaction is still hiding.
                watch.ends = {name: max(ends[tp], context.consumer.highwater(tp)) for name, tp in tps.items()}
                watch.noted_ms, watch.everyone_ms = noted_ms, everyone_ms
                self._advance(partition)
            lag = sum(max(0, ends[tp] - partition.published[name]) for name, tp in tps.items())
            context.stats.lag[partition.number] = lag
            if not lag or watch.published != partition.published:
                watch.published, watch.moved = partition.published, time.monotonic()
            elif time.monotonic() - watch.moved > STUCK_AFTER_S:
                trouble = f"partition {partition.number} has {lag} unread records and is not moving"
        return trouble

    def _advance(self, partition: Partition) -> None:
        watch = self._watches[partition]
        if watch.ends and all(partition.published[name] >= end for name, end in watch.ends.items()):
            watch.ends, watch.forwarded_to_ms = {}, watch.noted_ms
            partition.read_to_ms = max(partition.read_to_ms, watch.everyone_ms)
            partition.wake()

    async def report_offsets(self) -> None:
        offsets = {
            self._reader.tp(name, number): offset
            for number, partition in self._owned.items()
            for name, offset in partition.published.items()
        }
        if offsets and offsets != self._reported and await self._context.consumer.report_offsets(offsets):
            self._reported = offsets
        self._reported_at = time.monotonic()
