"""The service that joins the consumer group, runs the partitions that it is given, and hands them over cleanly."""

import asyncio
import gc
from contextlib import AsyncExitStack

from sellthrough.agent.partition.runner import Context, Partition
from sellthrough.agent.services.connections import ConnectingService
from sellthrough.kafka import TopicPartition
from sellthrough.kafka.membership import Membership
from sellthrough.monitoring.checks.clocks import state_is_ahead
from sellthrough.monitoring.stats import StuckCause
from sellthrough.streams.fetcher import Fetcher
from sellthrough.streams.inbox import SOURCES
from sellthrough.streams.registry.api import RegistryUnavailable

REPORT_OFFSETS_EVERY_S = 2


class GroupMember(ConnectingService):
    def __init__(self, context: Context) -> None:
        super().__init__(context.watchdog)
        self.context = context
        self.owned: dict[int, Partition] = {}
        self._has_joined = False
        self._reported_offsets: dict[TopicPartition, int] = {}

    async def connect(self, stack: AsyncExitStack) -> None:
        gc.freeze()  # what start-up made lives for ever
        settings, connections = self.context.settings, self.context.connections
        try:
            await connections.prepare_avro_copies()  # first, so that it takes no partition that it cannot answer for
        except RegistryUnavailable as error:
            self.context.stats.stuck["schema_registry"] = str(error)
            raise
        self.context.watchdog.report("joining the consumer group")
        cluster = settings.servers.cluster
        self.fetcher = await stack.enter_async_context(Fetcher(cluster, self._out_of_range))
        self.fetcher.hold(connections.partition_count)
        topics = [cluster.topic(name) for name in SOURCES]
        self._membership = Membership(cluster, topics, connections.homes, settings.session_timeout_s, self.run_only)
        await stack.enter_async_context(self._membership)
        self._has_joined = True
        for work in (self.fetcher.run, self._membership.run, self._keep_reporting_offsets):
            self.add_future(work())

    async def on_stop(self) -> None:
        if self._has_joined:
            await self._hand_over(list(self.owned.values()))
            await self._report_offsets()
            await self._membership.disconnect()  # at once, since the partitions wait for this
        self.owned.clear()

    def why_not_serving(self) -> dict[StuckCause, str]:
        if not self._has_joined or self._membership.is_joining:
            return {"joining": "joining the consumer group"}
        recovering = [partition for partition in self.owned.values() if partition.is_recovering]
        if not recovering:
            ahead_ms = {number: ms for number, it in self.owned.items() if (ms := it.state_ahead_ms)}
            return {"state_ahead": str(state_is_ahead(ahead_ms))} if ahead_ms else {}
        failure = next((f" after {it.last_failure}" for it in recovering if it.last_failure), "")
        return {"recovering": f"recovering partitions {[partition.number for partition in recovering]}{failure}"}

    async def run_only(self, partitions: set[int]) -> None:
        leaving = [partition for number, partition in self.owned.items() if number not in partitions]
        await self._hand_over(leaving)
        for partition in leaving:
            self.owned.pop(partition.number, None)
        for number in sorted(partitions - self.owned.keys()):
            if not self.should_stop:
                self.owned[number] = Partition(number, self.context, self.fetcher, self._membership.settled)
                await self.add_runtime_dependency(self.owned[number])

    async def _hand_over(self, partitions: list[Partition]) -> None:
        running = [partition for partition in partitions if not partition.is_handing_over]
        for partition in running:
            partition.is_handing_over = True
        await asyncio.gather(*map(self.remove_dependency, running))

    def _out_of_range(self, partition: int) -> None:
        if partition in self.owned:
            self.owned[partition].recover_again("an input no longer holds the next record")

    async def _keep_reporting_offsets(self) -> None:
        while True:
            await asyncio.sleep(REPORT_OFFSETS_EVERY_S)
            await self._report_offsets()

    async def _report_offsets(self) -> None:
        offsets = {
            self.context.connections.reader.tp(name, number): offset
            for number, partition in self.owned.items()
            for name, offset in partition.published.items()
        }
        if offsets and offsets != self._reported_offsets and await self._membership.report_offsets(offsets):
            self._reported_offsets = offsets
