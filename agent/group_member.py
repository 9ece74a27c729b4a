"""The service that joins the consumer group, runs the partitions that it is given, and hands them over cleanly."""

import asyncio
import gc
import logging
from contextlib import AsyncExitStack

from aiokafka import TopicPartition

from sellthrough.agent.connections import ConnectingService
from sellthrough.agent.partition import Context, Partition
from sellthrough.agent.service import OUTAGES
from sellthrough.errors import SellthroughError
from sellthrough.streams.group_consumer import GroupConsumer
from sellthrough.streams.topics import REPARTITION_REMEDY, partition_count

log = logging.getLogger("sellthrough")

REPORT_OFFSETS_EVERY_S = 2


class GroupMember(ConnectingService):
    def __init__(self, context: Context) -> None:
        super().__init__(context.watchdog)
        self.context = context
        self.owned: dict[int, Partition] = {}
        self._in_group = False
        self._reported_offsets: dict[TopicPartition, int] = {}

    async def connect(self, stack: AsyncExitStack) -> None:
        gc.freeze()  # what start-up made lives for ever
        self.context.watchdog.report("joining the consumer group")
        self.consumer = GroupConsumer(self.context.settings.servers.cluster, self)
        await self.consumer.join()
        stack.push_async_callback(self.consumer.leave)
        self.add_future(self.consumer.run())
        self.add_future(self._keep_reporting_offsets())

    async def on_stop(self) -> None:
        await self.revoked()

    def why_not_serving(self) -> str | None:
        if not self._in_group:
            return "joining the consumer group"
        recovering = [number for number, partition in self.owned.items() if partition.committer is None]
        return f"recovering partitions {recovering}" if recovering else None

    # The consumer group's callbacks. aiokafka logs and swallows their errors, so they end the worker themselves.

    async def assigned(self, partitions: set[int]) -> None:
        try:
            await self._check_partition_count(partitions)
        except SellthroughError as error:
            await self.crash(error)
        if self.should_stop:
            return
        for number in sorted(partitions):
            self.owned[number] = Partition(number, self.context, self.consumer)
            await self.add_runtime_dependency(self.owned[number])
        self._in_group = True
        log.info("pricing partitions %s", sorted(partitions) or "none: standing by")

    async def _check_partition_count(self, assigned: set[int]) -> None:
        known_count = self.context.connections.partition_count
        try:
            await partition_count(self.context.settings.servers.cluster, known_count)
        except OUTAGES:
            pass  # the check is made again at the next assignment; this one is inside the known count or refused below
        except SellthroughError as error:
            raise SellthroughError(f"the partition count changed while running. {error}") from None
        if max(assigned, default=0) >= known_count:
            raise SellthroughError(f"partitions were added while running. {REPARTITION_REMEDY}")

    async def revoked(self) -> None:
        self._in_group = False
        running = [partition for partition in self.owned.values() if not partition.is_handing_over]
        for partition in running:
            partition.is_handing_over = True
        await asyncio.gather(*map(self.remove_dependency, running))
        await self._report_offsets()
        self.owned.clear()

    def out_of_range(self, partition: int) -> None:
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
        if offsets and offsets != self._reported_offsets and await self.consumer.report_offsets(offsets):
            self._reported_offsets = offsets
