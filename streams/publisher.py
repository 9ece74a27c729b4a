"""Sending records, a whole batch at a time, and knowing that they arrived."""

import asyncio
from collections.abc import Sequence
from typing import Any

from aiokafka import AIOKafkaProducer

from sellthrough.client.cluster import Cluster
from sellthrough.streams.shortcuts import fill_batch

BATCH_BYTES = 950_000  # under a broker's default limit of 1 MiB
RECORD_OVERHEAD = 21  # at most; a batch's own header is under three times that
SEND_TIMEOUT_S = 30


class Publisher:
    """Every method returns only once Kafka has acknowledged, and raises otherwise.

    The producer is not idempotent. A retry can repeat a record, which readers must allow for in any case,
    while aiokafka's idempotent producer can be left stuck on a sequence error after a broker restart.
    """

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster

    async def __aenter__(self) -> "Publisher":
        self._producer = AIOKafkaProducer(**self._cluster.options(), acks="all", max_batch_size=BATCH_BYTES)
        await self._cluster.connect(self._producer)
        return self

    async def __aexit__(self, *_: object) -> None:
        await asyncio.wait([asyncio.create_task(self._producer.stop())], timeout=2)

    def pack(self, keys: Sequence[bytes | None], values: Sequence[bytes], at_ms: int) -> list[Any]:
        """The records as Kafka batches."""
        size = sum(map(len, values)) + sum(map(len, filter(None, keys))) + RECORD_OVERHEAD * (len(values) + 3)
        if size > BATCH_BYTES and (half := len(values) // 2):
            return self.pack(keys[:half], values[:half], at_ms) + self.pack(keys[half:], values[half:], at_ms)
        fill_batch(batch := self._producer.create_batch(), keys, values, at_ms)
        return [batch]

    async def send(self, name: str, partition: int, batches: list[Any]) -> None:
        """Each batch waits for the one before, so a failure leaves no gap."""
        for batch in batches:
            await self._send(batch, name, partition)

    async def send_one(self, name: str, partition: int, value: bytes, header: tuple[str, bytes]) -> int:
        """Send one record and return its offset."""
        batch = self._producer.create_batch()
        batch.append(timestamp=None, key=None, value=value, headers=[header])
        return await self._send(batch, name, partition)

    async def _send(self, batch: Any, name: str, partition: int) -> int:
        async with asyncio.timeout(SEND_TIMEOUT_S):
            acknowledged = await self._producer.send_batch(batch, self._cluster.topic(name), partition=partition)
            return int((await acknowledged).offset)
