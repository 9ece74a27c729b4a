"""Fetches the inputs of the partitions that a worker runs, into their inboxes."""

import asyncio
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError, OffsetOutOfRangeError

from sellthrough.client.brokers import stop_consumer
from sellthrough.client.cluster import Cluster
from sellthrough.streams.inbox import BATCH_RECORDS, SOURCES, Inbox, Source
from sellthrough.streams.shortcuts import RawBatch, RawBatchConsumer

FETCH_WAIT_MS = 250
BUFFER_RECORDS = 10 * BATCH_RECORDS


class Fetcher:
    """A consumer outside the group. It holds every partition and pauses those that are not open.

    A change of its assignment would make aiokafka drop what it is fetching for all of them.
    """

    def __init__(self, cluster: Cluster, on_out_of_range: Callable[[int], None]) -> None:
        self._cluster, self._on_out_of_range = cluster, on_out_of_range
        self._partitions = 0
        self._open: dict[int, tuple[Inbox, dict[str, TopicPartition], Callable[[], None]]] = {}
        self._full: set[TopicPartition] = set()
        self.batch_taken = asyncio.Event()  # out of an inbox, by its partition
        self._consumer = RawBatchConsumer(
            **cluster.options(),
            auto_offset_reset="none",
            isolation_level="read_committed",
            fetch_max_wait_ms=FETCH_WAIT_MS,
        )

    async def start(self, partitions: int) -> None:
        await self._cluster.connect(self._consumer)
        self._hold(partitions)

    async def stop(self) -> None:
        await asyncio.wait([asyncio.create_task(stop_consumer(self._consumer))], timeout=2)

    def _tps(self, partition: int) -> dict[str, TopicPartition]:
        return {name: TopicPartition(self._cluster.topic(name), partition) for name in SOURCES}

    def _hold(self, partitions: int) -> None:
        consumer, self._partitions = self._consumer, partitions
        consumer.assign([tp for partition in range(partitions) for tp in self._tps(partition).values()])
        self._full.clear()
        for tp in consumer.assignment():
            consumer.seek(tp, 0)
            consumer.pause(tp)
        for inbox, tps, _ in self._open.values():
            self._resume(inbox, tps)

    def _resume(self, inbox: Inbox, tps: Mapping[str, TopicPartition]) -> None:
        for name, tp in tps.items():
            self._consumer.seek(tp, inbox.sources[name].fetched_to)
            self._consumer.resume(tp)

    def open(self, partition: int, offsets: Mapping[str, int], on_fetched: Callable[[], None]) -> Inbox:
        if partition >= self._partitions:
            self._hold(partition + 1)
        inbox, tps = Inbox(offsets), self._tps(partition)
        self._open[partition] = inbox, tps, on_fetched
        self._resume(inbox, tps)
        return inbox

    def close(self, partition: int) -> None:
        if partition in self._open:
            tps = set(self._open.pop(partition)[1].values())
            self._full -= tps
            self._consumer.pause(*tps)

    def highwater(self, tp: TopicPartition) -> int:
        """The log's end at the last fetch, counting records in open transactions."""
        return self._consumer.highwater(tp) or 0

    async def run(self) -> None:
        all_looked_at = 0.0
        while True:
            await self._wait_for_room()
            try:
                fetched = await self._consumer.getmany(timeout_ms=FETCH_WAIT_MS)
            except OffsetOutOfRangeError as error:
                for tp in error.args[0]:
                    self.close(tp.partition)
                    self._on_out_of_range(tp.partition)
                continue
            except KafkaError as error:
                self._cluster.raise_if_refused(error)
                raise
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
            if sum(map(len, inbox.wanted.values())) > 2 * inbox.most and not inbox.blocked:
                self.batch_taken.clear()
                with suppress(TimeoutError):
                    async with asyncio.timeout(0.05):
                        await self.batch_taken.wait()
                return
