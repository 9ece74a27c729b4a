"""The consumer group member: fetches the inputs of the partitions it is given, into their inboxes."""

import asyncio
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, Protocol

from aiokafka import ConsumerRebalanceListener, TopicPartition
from aiokafka.coordinator.assignors.range import RangePartitionAssignor
from aiokafka.errors import KafkaError, OffsetOutOfRangeError

from sellthrough.client.cluster import Cluster
from sellthrough.streams.inbox import BATCH_RECORDS, SOURCES, Inbox, Source
from sellthrough.streams.shortcuts import RawBatch, RawBatchConsumer

SESSION_TIMEOUT_MS = 8_000  # how long a dead worker's products wait; brokers refuse less than 6 s by default
FETCH_WAIT_MS = 250
BUFFER_RECORDS = 10 * BATCH_RECORDS


class Owner(Protocol):
    async def assigned(self, partitions: set[int]) -> None: ...
    async def revoked(self) -> None: ...
    def out_of_range(self, partition: int) -> None: ...


class _Listener(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, consumer: Any, owner: Owner) -> None:
        self._consumer, self._owner = consumer, owner

    async def on_partitions_revoked(self, revoked: set[TopicPartition]) -> None:
        await self._owner.revoked()

    async def on_partitions_assigned(self, assigned: set[TopicPartition]) -> None:
        # The offsets come with the state. Until then, keep aiokafka from using the group's.
        for tp in assigned:
            self._consumer.seek(tp, 0)
            self._consumer.pause(tp)
        await self._owner.assigned({tp.partition for tp in assigned})


class GroupConsumer:
    def __init__(self, cluster: Cluster, owner: Owner) -> None:
        self._cluster = cluster
        self._topics = {name: cluster.topic(name) for name in SOURCES}
        self._open: dict[int, tuple[Inbox, dict[str, TopicPartition], Callable[[], None]]] = {}
        self._full: set[TopicPartition] = set()
        self._owner = owner
        self.batch_taken = asyncio.Event()  # out of an inbox, by its partition
        self._consumer = RawBatchConsumer(
            **cluster.options(),
            group_id=f"{cluster.prefix}.workers",
            # With equal partition counts, ranges give partition n of every topic to the same member.
            partition_assignment_strategy=[RangePartitionAssignor],
            enable_auto_commit=False,
            auto_offset_reset="none",
            isolation_level="read_committed",
            session_timeout_ms=SESSION_TIMEOUT_MS,
            heartbeat_interval_ms=1_000,
            rebalance_timeout_ms=SESSION_TIMEOUT_MS + 4_000,
            fetch_max_wait_ms=FETCH_WAIT_MS,
            metadata_max_age_ms=10_000,
        )
        self._consumer.subscribe(list(self._topics.values()), listener=_Listener(self._consumer, owner))

    async def join(self) -> None:
        await self._cluster.connect(self._consumer)

    async def leave(self) -> None:
        await asyncio.wait([asyncio.create_task(self._consumer.stop())], timeout=3)

    def open(self, partition: int, offsets: Mapping[str, int], on_fetched: Callable[[], None]) -> Inbox:
        tps = {name: TopicPartition(topic, partition) for name, topic in self._topics.items()}
        for name, tp in tps.items():
            self._consumer.seek(tp, offsets[name])
            self._consumer.resume(tp)
        inbox = Inbox(offsets)
        self._open[partition] = inbox, tps, on_fetched
        return inbox

    def close(self, partition: int) -> None:
        if partition in self._open:
            tps = set(self._open.pop(partition)[1].values())
            self._full -= tps
            self._consumer.pause(*(tps & self._consumer.assignment()))

    def highwater(self, tp: TopicPartition) -> int:
        """The log's end at the last fetch, counting records in open transactions."""
        return self._consumer.highwater(tp) or 0

    async def report_offsets(self, offsets: Mapping[TopicPartition, int]) -> bool:
        """For lag tools alone: a worker never reads the group's offsets back."""
        with suppress(KafkaError, TimeoutError):
            async with asyncio.timeout(2):
                await self._consumer.commit(offsets)
                return True
        return False

    async def run(self) -> None:
        all_looked_at = 0.0
        while True:
            await self._wait_for_room()
            try:
                fetched = await self._consumer.getmany(timeout_ms=FETCH_WAIT_MS)
            except OffsetOutOfRangeError as error:
                for tp in error.args[0]:
                    self.close(tp.partition)
                    self._owner.out_of_range(tp.partition)
                continue
            with_records = {tp.partition for tp in fetched}
            # A position also moves without records, over transaction markers and aborted records.
            if time.monotonic() - all_looked_at > FETCH_WAIT_MS / 1000:
                with_records, all_looked_at = set(self._open), time.monotonic()
            for partition, (inbox, tps, on_fetched) in list(self._open.items()):
                if partition in with_records or any(source.behind for source in inbox.sources.values()):
                    for name, tp in tps.items():
                        await self._fill(inbox.sources[name], tp, fetched.get(tp, []))
                    on_fetched()

    async def _fill(self, source: Source, tp: TopicPartition, batches: list[RawBatch]) -> None:
        consumer = self._consumer
        source.add(batches)
        position = source.fetched_to = await consumer.position(tp)  # known, so this does not yield
        end = consumer.last_stable_offset(tp)
        source.behind = end is None or position < end
        # A source can run far ahead of one that the merge is waiting for.
        if len(source) > BUFFER_RECORDS:
            consumer.pause(tp)
            self._full.add(tp)
        elif tp in self._full and len(source) < BUFFER_RECORDS // 2:
            consumer.resume(tp)
            self._full.remove(tp)

    async def _wait_for_room(self) -> None:
        """Back-pressure: fetch no more while whole batches are waiting, but never starve other partitions."""
        for inbox, _, _ in self._open.values():
            if sum(map(len, inbox.sources.values())) > 2 * inbox.most and not inbox.blocked:
                self.batch_taken.clear()
                with suppress(TimeoutError):
                    async with asyncio.timeout(0.05):
                        await self.batch_taken.wait()
                return
