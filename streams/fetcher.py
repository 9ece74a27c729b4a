"""Fetches the inputs of the partitions that a worker runs, into their inboxes."""

import asyncio
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from sellthrough.client.cluster import Cluster
from sellthrough.kafka import RawBatch, TopicPartition
from sellthrough.kafka.consumer import CommittedConsumer
from sellthrough.kafka.errors import OutOfRange, RequestFailed, raise_if_refused
from sellthrough.streams.inbox import BATCH_RECORDS, SOURCES, Inbox, Source

FETCH_WAIT_MS = 250
BUFFER_RECORDS = 10 * BATCH_RECORDS


class Fetcher(CommittedConsumer):
    """A consumer outside the group. It holds every partition and pauses those that are not open.

    A change of its assignment would drop what it is fetching for all of them.
    """

    def __init__(self, cluster: Cluster, on_out_of_range: Callable[[int], None]) -> None:
        super().__init__(cluster, FETCH_WAIT_MS, raw_batches=True)
        self._cluster, self._on_out_of_range = cluster, on_out_of_range
        self._partitions = 0
        self._open: dict[int, tuple[Inbox, dict[str, TopicPartition], Callable[[], None]]] = {}
        self._full: set[TopicPartition] = set()
        self.batch_taken = asyncio.Event()  # out of an inbox, by its partition

    def _tps(self, partition: int) -> dict[str, TopicPartition]:
        return {name: TopicPartition(self._cluster.topic(name), partition) for name in SOURCES}

    def hold(self, partitions: int) -> None:
        held = [tp for partition in range(partitions) for tp in self._tps(partition).values()]
        self.assign(dict.fromkeys(held, 0))
        self.pause(*held)
        self._partitions, self._full = partitions, set()
        for inbox, tps, _ in self._open.values():
            self._resume(inbox, tps)

    def _resume(self, inbox: Inbox, tps: Mapping[str, TopicPartition]) -> None:
        for name, tp in tps.items():
            self.resume(tp, inbox.sources[name].fetched_to)

    def open(self, partition: int, offsets: Mapping[str, int], on_fetched: Callable[[], None]) -> Inbox:
        if partition >= self._partitions:
            self.hold(partition + 1)
        inbox, tps = Inbox(offsets), self._tps(partition)
        self._open[partition] = inbox, tps, on_fetched
        self._resume(inbox, tps)
        return inbox

    def close(self, partition: int) -> None:
        if partition in self._open:
            tps = set(self._open.pop(partition)[1].values())
            self._full -= tps
            self.pause(*tps)

    async def run(self) -> None:
        all_looked_at = 0.0
        while True:
            await self._wait_for_room()
            try:
                fetched = await self.fetch(timeout_ms=FETCH_WAIT_MS)
            except OutOfRange as error:
                for partition in error.partitions:
                    self.close(partition)
                    self._on_out_of_range(partition)
                continue
            except RequestFailed as error:
                raise_if_refused(error)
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
        source.add(batches)
        source.fetched_to, source.behind = await self.progress(tp)
        # A source can run far ahead of one that the merge is waiting for.
        if len(source) > BUFFER_RECORDS:
            self.pause(tp)
            self._full.add(tp)
        elif tp in self._full and len(source) < BUFFER_RECORDS // 2:
            self.resume(tp)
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
