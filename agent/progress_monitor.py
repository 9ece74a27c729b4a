"""The service that asks Kafka and Redis, twice a second, how far each partition has got and whether it is stuck.

A hold may be released only when every purchase up to its expiry has been read, and a purchase may have been sent to
any partition. The time up to which that is so, the watermark, is worked out in two steps from the logs' ends:

1. At time T, note where a partition's inputs end. Once it has published up to there, it has forwarded every
   misrouted event from before T, and says so in Redis.
2. Take the least such T over all partitions, and then note the ends again. Once a partition has published
   up to these, it has applied everything from before that T, wherever it was sent.
"""

import asyncio
import logging
import time
from dataclasses import dataclass, field

from sellthrough.agent.group_member import GroupMember
from sellthrough.agent.partition import Partition
from sellthrough.agent.service import OUTAGES, WorkerService, describe
from sellthrough.sale.times import wall_ms
from sellthrough.streams.inbox import SOURCES

log = logging.getLogger("sellthrough")

INTERVAL_S = 0.5
TIMEOUT_S = 5
STUCK_AFTER_S = 10


@dataclass
class _PartitionProgress:
    """What the monitor remembers about one partition."""

    ends: dict[str, int] = field(default_factory=dict)  # of its inputs, until it has published up to them
    ends_noted_ms: int = 0
    all_forwarded_to_ms: int = 0  # by every partition, when the ends were noted
    forwarded_to_ms: int = 0  # by this one
    published: dict[str, int] = field(default_factory=dict)
    last_moved: float = field(default_factory=time.monotonic)


class ProgressMonitor(WorkerService):
    def __init__(self, member: GroupMember) -> None:
        super().__init__()
        self._member, self._context = member, member.context
        self._progress: dict[Partition, _PartitionProgress] = {}

    async def on_start(self) -> None:
        self.add_future(self._run())

    async def _run(self) -> None:
        watchdog = self._context.watchdog
        while not self.should_stop:
            server = "Redis"
            try:
                async with asyncio.timeout(TIMEOUT_S):
                    all_forwarded_to_ms = await self._ask_redis()
                    server = "Kafka"
                    trouble = await self._ask_kafka(all_forwarded_to_ms)
            except OUTAGES as error:
                trouble = f"{server} does not answer ({describe(error)})"
            if trouble and watchdog.trouble is None:
                log.warning("%s", trouble)
            watchdog.report(trouble or self._member.why_not_serving())
            await asyncio.sleep(INTERVAL_S)

    async def _ask_redis(self) -> int:
        """Share this worker's progress, and check its claims. Returns the time up to which all have forwarded."""
        connections = self._context.connections
        serving = {partition: partition.committer for partition in self._member.owned.values() if partition.committer}
        self._progress = {partition: self._progress.get(partition) or _PartitionProgress() for partition in serving}
        idle_tokens = {partition: committer.token for partition, committer in serving.items() if not partition.busy}
        for partition in serving:
            self._advance(partition)
        forwarded = {partition.number: progress.forwarded_to_ms for partition, progress in self._progress.items()}
        all_forwarded, heads = await connections.database.share_progress(
            {number: ms for number, ms in forwarded.items() if ms}, list(forwarded)
        )
        for (partition, committer), head in zip(serving.items(), heads, strict=True):
            # A busy partition finds out for itself, at its next commit.
            still_idle = partition.committer is committer and idle_tokens.get(partition) == committer.token
            if still_idle and not partition.busy and head != (committer.claim.owner, committer.token):
                partition.recover_again("Redis holds another owner's or an older state")
        return min(all_forwarded.get(number, 0) for number in range(connections.partition_count))

    async def _ask_kafka(self, all_forwarded_to_ms: int) -> str | None:
        """Note where the inputs end, and measure the lag. Returns what is wrong, if a partition is stuck."""
        reader, stats = self._context.connections.reader, self._context.stats
        noted_ms, trouble = wall_ms(), None
        numbers = [partition.number for partition in self._progress] or [0]  # one that stands by checks Kafka too
        ends = await reader.ends(reader.tp(name, number) for number in numbers for name in SOURCES)
        stats.lag = {}
        for partition, progress in self._progress.items():
            if self._member.owned.get(partition.number) is not partition or partition.committer is None:
                continue
            tps = {name: reader.tp(name, partition.number) for name in SOURCES}
            if not progress.ends:
                # The high-water mark counts purchases that an open transaction is still hiding.
                progress.ends = {name: max(ends[tp], self._member.consumer.highwater(tp)) for name, tp in tps.items()}
                progress.ends_noted_ms, progress.all_forwarded_to_ms = noted_ms, all_forwarded_to_ms
                self._advance(partition)
            lag = sum(max(0, ends[tp] - partition.published[name]) for name, tp in tps.items())
            stats.lag[partition.number] = lag
            if not lag or progress.published != partition.published:
                progress.published, progress.last_moved = partition.published, time.monotonic()
            elif time.monotonic() - progress.last_moved > STUCK_AFTER_S:
                trouble = f"partition {partition.number} has {lag} unread records and is not moving"
        return trouble

    def _advance(self, partition: Partition) -> None:
        progress = self._progress[partition]
        if progress.ends and all(partition.published[name] >= end for name, end in progress.ends.items()):
            progress.ends, progress.forwarded_to_ms = {}, progress.ends_noted_ms
            partition.read_to_ms = max(partition.read_to_ms, progress.all_forwarded_to_ms)
            partition.wake()
