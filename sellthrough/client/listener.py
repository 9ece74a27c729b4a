"""Reading what is written to some topics from now on, in no consumer group."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError

from sellthrough.client.brokers import stop_consumer
from sellthrough.client.cluster import Cluster, KafkaUnavailable
from sellthrough.errors import SellthroughError


class TopicMissing(SellthroughError):
    """No worker has created it yet, the prefix is wrong, or an ACL hides it."""


@asynccontextmanager
async def listening(
    cluster: Cluster,
    names: Sequence[str],
    on_records: Callable[[str, list[Any]], None],
    on_failure: Callable[[KafkaError], None],
) -> AsyncIterator[int]:
    """`on_records` gets a topic's short name and its new records. Yields how many partitions of each are read."""
    consumer = AIOKafkaConsumer(**cluster.options(), auto_offset_reset="earliest")
    names_by_topic = {cluster.topic(name): name for name in names}

    async def listen() -> None:
        while True:
            try:
                fetched = await consumer.getmany(timeout_ms=1_000)
            except KafkaError as error:
                on_failure(error)
                await asyncio.sleep(0.2)
                continue
            for tp, records in fetched.items():
                on_records(names_by_topic[tp.topic], records)

    await cluster.connect(consumer)
    try:
        try:
            partitions = await _go_to_ends(consumer, list(names_by_topic))
        except KafkaError as error:
            cluster.raise_if_refused(error)
            raise KafkaUnavailable(f"Kafka at {cluster.servers} stopped answering ({error})") from error
        task = asyncio.create_task(listen())
        try:
            yield partitions
        finally:
            task.cancel()
            await asyncio.wait([task])
    finally:
        await stop_consumer(consumer)


async def _go_to_ends(consumer: Any, topics: list[str]) -> int:
    metadata = await consumer._client.fetch_all_metadata()
    counts = {topic: len(metadata.partitions_for_topic(topic) or ()) for topic in topics}
    if missing := [topic for topic in topics if not counts[topic]]:
        raise TopicMissing(f"topic {missing[0]} does not exist; start a worker, or check the prefix")
    # While partitions are being added, the counts differ. No product's home is beyond the least of them.
    partitions = min(counts.values())
    assigned = [TopicPartition(topic, number) for topic in topics for number in range(partitions)]
    await asyncio.gather(*map(consumer._client.add_topic, topics))  # or aiokafka would look them up one by one
    ends = await consumer.end_offsets(assigned)
    consumer.assign(assigned)
    for tp, end in ends.items():
        consumer.seek(tp, end)
    return partitions
