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
import os
import secrets
import socket
from contextlib import suppress
from dataclasses import dataclass, field

from sellthrough.agent.partition.runner import Partition
from sellthrough.agent.services.base import OUTAGES, WorkerService, describe
from sellthrough.agent.services.group_member import GroupMember
from sellthrough.agent.services.stalls import REDIS_FULL, InputEnds, Stalls
from sellthrough.kafka.errors import raise_if_refused
from sellthrough.monitoring.stats import StuckCause
from sellthrough.state.workers import WorkerReport, is_full, share_progress, sign_off
from sellthrough.streams.inbox import SOURCES

log = logging.getLogger("sellthrough")

INTERVAL_S = 0.5
TIMEOUT_S = 5
CARRY_PURCHASES = ("purchases", "forwarded")
# A restart may help with these, so the watchdog counts them. The rest are waited out, with purchases still answered.
WORTH_A_RESTART: tuple[StuckCause, ...] = ("redis", "kafka", "not_moving", "joining", "recovering")


@dataclass
class _PartitionProgress:
    """What the monitor remembers about one partition."""

    first_seen_ms: int
    ends: dict[str, int] = field(default_factory=dict)  # of its inputs, until it has published up to them
    ends_noted_ms: int = 0
    was_redis_full: bool = False  # when the ends were noted, or since
    all_forwarded_to_ms: int = 0  # by every partition, when the ends were noted
    forwarded_to_ms: int = 0  # by this one


class ProgressMonitor(WorkerService):
    def __init__(self, member: GroupMember) -> None:
        super().__init__()
        self._member, self._context = member, member.context
        self._clock = member.context.clock
        self._name = f"{socket.gethostname()}/{os.getpid()}/{secrets.token_hex(2)}"
        self._progress: dict[Partition, _PartitionProgress] = {}
        self._stalls = Stalls(self._context.settings)
        self._running: asyncio.Future[None] | None = None

    async def on_start(self) -> None:
        self._running = self.add_future(self._run())

    async def on_stop(self) -> None:
        if self._running is None:
            return
        self._running.cancel()
        with suppress(*OUTAGES):
            async with asyncio.timeout(1):
                await sign_off(self._context.connections.database, self._name)

    async def _run(self) -> None:
        while not self.should_stop:
            stuck: dict[StuckCause, str] = {}
            server: StuckCause = "redis"
            try:
                async with asyncio.timeout(TIMEOUT_S):
                    all_forwarded_to_ms = await self._ask_redis(stuck)
                    server = "kafka"
                    await self._ask_kafka(all_forwarded_to_ms, stuck)
            except OUTAGES as error:
                raise_if_refused(error)
                stuck[server] = f"{server.title()} does not answer ({describe(error)})"
            for partition in self._member.owned.values():
                if partition.schema_wait.trouble:
                    stuck["schema_registry"] = partition.schema_wait.trouble
            self._report(stuck)
            await asyncio.sleep(INTERVAL_S)

    def _report(self, stuck: dict[StuckCause, str]) -> None:
        known = self._context.stats.stuck
        for cause in stuck.keys() - known.keys():
            log.warning("%s", stuck[cause])
        stuck |= self._member.why_not_serving()
        for cause in known.keys() - stuck.keys() - {"partitions"}:  # that one is the topic monitor's
            del known[cause]
        known.update(stuck)
        self._context.watchdog.report(next((stuck[cause] for cause in WORTH_A_RESTART if cause in stuck), None))

    async def _ask_redis(self, stuck: dict[StuckCause, str]) -> int:
        """Share this worker's progress, and check its claims. Returns the time up to which all have forwarded."""
        connections = self._context.connections
        connections.redis_is_full = await is_full(connections.database)
        if connections.redis_is_full:
            stuck["redis_full"] = REDIS_FULL
        await self._check_claims()
        forwarded = {partition.number: progress.forwarded_to_ms for partition, progress in self._progress.items()}
        trouble = next(iter(self._context.stats.stuck.values()), None)
        all_forwarded, workers = await share_progress(
            connections.database,
            WorkerReport(
                self._name,
                sorted(self._member.owned),
                trouble,
                self._clock.now_ms(),
                clock_offsets_ms=self._context.stats.clock_offsets_ms,
            ),
            {number: ms for number, ms in forwarded.items() if ms},
        )
        forwarded_to_ms = [all_forwarded.get(number, 0) for number in range(connections.partition_count)]
        stuck |= self._stalls.among_workers(forwarded_to_ms, workers)
        # A time in the future was noted by a wrong clock, and says nothing of how far its partition has got.
        return 0 if self._clock.is_in_future(max(forwarded_to_ms)) else min(forwarded_to_ms)

    async def _check_claims(self) -> None:
        serving = {partition: partition.committer for partition in self._member.owned.values() if partition.committer}
        self._progress = {
            partition: self._progress.get(partition) or _PartitionProgress(self._clock.now_ms())
            for partition in serving
        }
        idle_tokens = {partition: committer.token for partition, committer in serving.items() if not partition.busy}
        for partition in serving:
            self._advance(partition)
        heads = await self._context.connections.database.owners(partition.number for partition in serving)
        for (partition, committer), head in zip(serving.items(), heads, strict=True):
            # A busy partition finds out for itself, at its next commit.
            still_idle = partition.committer is committer and idle_tokens.get(partition) == committer.token
            if still_idle and not partition.busy and head != (committer.claim.owner, committer.token):
                partition.recover_again("Redis holds another owner's or an older state")

    async def _ask_kafka(self, all_forwarded_to_ms: int, stuck: dict[StuckCause, str]) -> None:
        """Note where the inputs end, and measure the lag."""
        reader, stats, noted_ms = self._context.connections.reader, self._context.stats, self._clock.passed_ms()
        numbers = [partition.number for partition in self._progress] or [0]  # one that stands by checks Kafka too
        readable = await reader.ends(reader.tp(name, number) for number in numbers for name in SOURCES)
        stats.lag, stats.read_to_ms, inputs = {}, {}, []
        for partition, progress in self._progress.items():
            if self._member.owned.get(partition.number) is not partition or partition.committer is None:
                continue
            ends = {}
            for name in SOURCES:
                tp = reader.tp(name, partition.number)
                written = max(readable[tp], self._member.fetcher.highwater(tp))
                ends[name] = InputEnds(tp, partition.published[name], readable[tp], written)
            if not progress.ends:
                # A hold has to wait for purchases that an open transaction hides, but for nothing else that it hides.
                progress.ends = {
                    name: it.written if name in CARRY_PURCHASES else it.readable for name, it in ends.items()
                }
                progress.was_redis_full = False
                progress.ends_noted_ms, progress.all_forwarded_to_ms = noted_ms, min(noted_ms, all_forwarded_to_ms)
                self._advance(partition)
            stats.lag[partition.number] = sum(max(0, it.written - it.answered) for it in ends.values())
            stats.read_to_ms[partition.number] = partition.read_to_ms or progress.first_seen_ms
            if not partition.schema_wait.is_waiting:  # a restart would only lose the schemas that are at hand
                inputs.append([it for name, it in ends.items() if not self._is_held_back(name)])
        stuck |= self._stalls.among_inputs(inputs)

    def _is_held_back(self, source: str) -> bool:
        return source == "arrivals" and self._context.connections.redis_is_full

    def _advance(self, partition: Partition) -> None:
        progress = self._progress[partition]
        if self._context.connections.redis_is_full:
            progress.was_redis_full = partition.has_held_back_arrivals = True
        has_reached = (
            partition.published[name] >= end or self._is_held_back(name) for name, end in progress.ends.items()
        )
        if progress.ends and all(has_reached):
            progress.ends, progress.forwarded_to_ms = {}, progress.ends_noted_ms
            partition.note_read_to(progress.all_forwarded_to_ms)
            partition.has_held_back_arrivals = progress.was_redis_full
            partition.wake()
