"""Reading chosen partitions, outside any consumer group."""

import asyncio
from collections.abc import Iterable, Mapping
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition

from sellthrough.kafka.batches import ForgivingConsumer, RawBatchConsumer
from sellthrough.kafka.client import ClusterSettings, KafkaClient, request


class Consumer(KafkaClient):
    """Reads every record, even in open transactions, and goes on from the oldest if its position is deleted."""

    def __init__(self, cluster: ClusterSettings) -> None:
        super().__init__(cluster, AIOKafkaConsumer, auto_offset_reset="earliest")

    @request
    async def count_partitions(self, topics: set[str]) -> dict[str, int]:
        """From metadata that is a few seconds old at most. A topic that is gone has none."""
        await asyncio.gather(*map(self._network.add_topic, topics))
        return {topic: len(self._client.partitions_for_topic(topic) or ()) for topic in topics}

    async def _with_leaders(self, tps: Iterable[TopicPartition]) -> list[TopicPartition]:
        """Left to itself, aiokafka would look the topics up one by one, and back off after each."""
        listed = list(tps)
        await self.count_partitions({tp.topic for tp in listed})
        return listed

    @request
    async def starts(self, tps: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        return dict(await self._client.beginning_offsets(await self._with_leaders(tps)))

    @request
    async def ends(self, tps: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        """Where each partition ends or, for a `CommittedConsumer`, where its oldest open transaction starts."""
        return dict(await self._client.end_offsets(await self._with_leaders(tps)))

    @request
    async def offset_at(self, tp: TopicPartition, at_ms: int) -> int | None:
        """The first record stamped `at_ms` or later."""
        first = (await self._client.offsets_for_times({tp: at_ms}))[tp]
        return int(first.offset) if first else None

    def assign(self, offsets: Mapping[TopicPartition, int]) -> None:
        """Read these partitions alone, from these offsets. Whatever was being fetched is dropped."""
        self._client.assign(list(offsets))
        for tp, offset in offsets.items():
            self._client.seek(tp, offset)

    def pause(self, *tps: TopicPartition) -> None:
        self._client.pause(*tps)

    def resume(self, tp: TopicPartition, offset: int | None = None) -> None:
        if offset is not None:
            self._client.seek(tp, offset)
        self._client.resume(tp)

    @request
    async def fetch(self, timeout_ms: int, most: int | None = None) -> dict[TopicPartition, list[Any]]:
        return dict(await self._client.getmany(timeout_ms=timeout_ms, max_records=most))

    @request
    async def progress(self, tp: TopicPartition) -> tuple[int, bool]:
        """The next offset to read, and whether there may be more. It does not yield."""
        position, end = await self._client.position(tp), self._client.last_stable_offset(tp)
        return position, end is None or position < end

    def highwater(self, tp: TopicPartition) -> int:
        """The log's end at the last fetch, counting records in open transactions."""
        return self._client.highwater(tp) or 0


class CommittedConsumer(Consumer):
    """Reads committed records alone, and raises `OutOfRange` if its position is deleted."""

    def __init__(self, cluster: ClusterSettings, wait_ms: int, raw_batches: bool = False) -> None:
        make = RawBatchConsumer if raw_batches else ForgivingConsumer
        KafkaClient.__init__(
            self, cluster, make, isolation_level="read_committed", auto_offset_reset="none", fetch_max_wait_ms=wait_ms
        )
