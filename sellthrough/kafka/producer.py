"""Appending records to chosen partitions."""

import asyncio
from collections import deque
from collections.abc import Iterable, Sequence
from itertools import count, repeat
from typing import Any, NamedTuple, Protocol, cast

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError
from aiokafka.partitioner import murmur2
from aiokafka.record.memory_records import MemoryRecords

from sellthrough.kafka.client import ClusterSettings, KafkaClient, request
from sellthrough.kafka.errors import failure_of

Headers = Sequence[tuple[str, bytes]]
_LOG_APPEND_TIME = 1


def default_partition(key: bytes, partitions: int) -> int:
    """The one that Java's default partitioner gives."""
    return int(murmur2(key) & 0x7FFFFFFF) % partitions


class Batch(Protocol):
    """Records for one partition, which Kafka takes or refuses together. `append` gives None once it is full."""

    def append(self, *, timestamp: int, key: bytes | None, value: bytes, headers: Headers = ...) -> object: ...
    def size(self) -> int: ...
    def record_count(self) -> int: ...


class Outgoing(NamedTuple):  # in the order of aiokafka's `send`
    topic: str
    value: bytes
    key: bytes | None = None
    partition: int = 0
    at_ms: int | None = None
    headers: Headers | None = None


class Producer(KafkaClient):
    """Each send returns once the replicas have the records or, with `leader_only`, once the leader has."""

    def __init__(
        self, cluster: ClusterSettings, batch_bytes: int = 2**14, idempotent: bool = False, leader_only: bool = False
    ) -> None:
        acks = 1 if leader_only else "all"
        super().__init__(cluster, self._new, acks=acks, max_batch_size=batch_bytes, enable_idempotence=idempotent)

    def _new(self, **settings: Any) -> Any:
        self._producer = AIOKafkaProducer(**settings)
        return self._producer

    def new_batch(self) -> Batch:
        return cast(Batch, self._producer.create_batch())

    def batch_of(self, keys: Sequence[bytes | None], values: Sequence[bytes], at_ms: int) -> Batch:
        """The records must fit into one batch. This runs no Python for each, which would cost as much as pricing it."""
        batch = self._producer.create_batch()
        added = deque(map(batch._builder.append, count(), repeat(at_ms), keys, values, repeat([])), maxlen=1)
        assert added[0] is not None and added[0].offset == len(values) - 1
        batch._relative_offset = len(values)
        return cast(Batch, batch)

    def restamped(self, batch: Batch, at_ms: int) -> Batch:
        fresh = self.new_batch()
        for record in MemoryRecords(bytes(batch._build())).next_batch():  # type: ignore[attr-defined]
            fresh.append(timestamp=at_ms, key=record.key, value=record.value, headers=record.headers)
        assert fresh.record_count() == batch.record_count()
        return fresh

    @request
    async def partition_count(self, topic: str) -> int:
        return len(await self._producer.partitions_for(topic))

    async def refresh_metadata(self) -> bool:
        """Whether any broker answered."""
        return bool(await self._network.force_metadata_update())

    async def append(self, batch: Batch, topic: str, partition: int) -> int:
        """Returns the offset of the batch's first record. Every commit comes here, so it does without `request`."""
        try:
            while partition not in await self._producer.partitions_for(topic):  # just added, and not yet heard of
                await self.refresh_metadata()
                await asyncio.sleep(0.05)
            return int((await (await self._producer.send_batch(batch, topic, partition=partition))).offset)
        except KafkaError as error:
            raise failure_of(error, self.cluster.group) from error

    @request
    async def send_each(self, records: Iterable[Outgoing]) -> list[int | None]:
        """Returns the brokers' time at each, or None where its topic keeps the producers' timestamps."""
        appended = await asyncio.gather(*[await self._producer.send(*record) for record in records])
        return [it.timestamp if it.timestamp_type == _LOG_APPEND_TIME else None for it in appended]
