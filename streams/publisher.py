"""Sending records, a whole batch at a time, and knowing that they arrived."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from sellthrough.client.cluster import Cluster
from sellthrough.kafka.errors import KafkaRefused, RequestFailed, TimestampRefused, TooLarge, raise_if_refused
from sellthrough.kafka.producer import Batch, Producer
from sellthrough.sale.times import wall_ms

BATCH_BYTES = 950_000  # under a broker's default limit of 1 MiB
LEAST_BATCH_BYTES = 2**16
RECORD_OVERHEAD = 21  # at most; a batch's own header is under three times that
ROOM_FOR_HEADERS = 2_000
SEND_TIMEOUT_S = 30


class RecordTooLarge(Exception):
    """A topic takes less than was thought. The limit is lowered, so what is made again will fit."""


class Publisher(Producer):
    """Every method returns only once Kafka has acknowledged, and raises otherwise.

    The producer is not idempotent. A retry can repeat a record, which readers must allow for in any case,
    while an idempotent producer can be left stuck on a sequence error after a broker restart.
    """

    def __init__(self, cluster: Cluster, now_ms: Callable[[], int] = wall_ms) -> None:
        super().__init__(cluster, BATCH_BYTES)
        self._topic, self._now_ms = cluster.topic, now_ms
        self._batch_bytes: dict[str, int] = {}  # by topic

    def keep_within(self, max_message_bytes: Mapping[str, int]) -> None:
        """Take the topics' limits. Where one is not known, it is learned from Kafka's refusals."""
        self._batch_bytes |= {name: min(BATCH_BYTES, most) for name, most in max_message_bytes.items()}

    def value_bytes(self, name: str) -> int:
        """The largest record that the topic takes."""
        return self._batch_bytes.get(name, BATCH_BYTES) - ROOM_FOR_HEADERS

    def pack(self, name: str, keys: Sequence[bytes | None], values: Sequence[bytes], at_ms: int) -> list[Any]:
        """The records as Kafka batches."""
        size = sum(map(len, values)) + sum(map(len, filter(None, keys))) + RECORD_OVERHEAD * (len(values) + 3)
        if size > self._batch_bytes.get(name, BATCH_BYTES) and (half := len(values) // 2):
            first_half = self.pack(name, keys[:half], values[:half], at_ms)
            return first_half + self.pack(name, keys[half:], values[half:], at_ms)
        return [self.batch_of(keys, values, at_ms)]

    async def send(self, name: str, partition: int, batches: list[Any]) -> None:
        """Each batch waits for the one before, so a failure leaves no gap."""
        for batch in batches:
            await self._send(batch, name, partition)

    async def send_one(self, name: str, partition: int, value: bytes, header: tuple[str, bytes]) -> int:
        """Send one record and return its offset."""
        batch = self.new_batch()
        batch.append(timestamp=self._now_ms(), key=None, value=value, headers=[header])
        return await self._send(batch, name, partition)

    async def _send(self, batch: Batch, name: str, partition: int, is_stamped_now: bool = False) -> int:
        topic = self._topic(name)
        try:
            async with asyncio.timeout(SEND_TIMEOUT_S):
                return await self.append(batch, topic, partition)
        except TooLarge:
            raise self._too_large(name, batch) from None
        except TimestampRefused:
            if is_stamped_now:
                raise KafkaRefused(
                    f"{topic} refuses records stamped with this machine's time; set its clock and the brokers', or "
                    "raise the topic's message.timestamp.before.max.ms and message.timestamp.after.max.ms"
                ) from None
            # The topic limits the age of records. The times that decide anything are inside the values.
            return await self._send(self.restamped(batch, self._now_ms()), name, partition, is_stamped_now=True)
        except RequestFailed as error:
            raise_if_refused(error)
            raise

    def _too_large(self, name: str, batch: Batch) -> Exception:
        topic, size = self._topic(name), batch.size()
        can_be_cut = batch.record_count() > 1 or name in ("journal", "dead-letters")
        if size <= LEAST_BATCH_BYTES or not can_be_cut:
            return KafkaRefused(f"{topic} refuses a record of {size:,} bytes; raise its max.message.bytes to 1048588")
        self._batch_bytes[name] = min(self._batch_bytes.get(name, BATCH_BYTES), max(LEAST_BATCH_BYTES, size // 2))
        return RecordTooLarge(f"{topic} refused {size:,} bytes at once, so it will be sent less")
