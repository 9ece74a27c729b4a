"""Reading what is written to some topics from now on, in no consumer group."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from typing import Any

from sellthrough.client.cluster import Cluster
from sellthrough.errors import SellthroughError
from sellthrough.kafka import TopicPartition
from sellthrough.kafka.consumer import Consumer
from sellthrough.kafka.errors import KafkaUnavailable, RequestFailed, raise_if_refused


class TopicMissing(SellthroughError):
    """No worker has created it yet, the prefix is wrong, or an ACL hides it."""


@asynccontextmanager
async def listening(
    cluster: Cluster,
    names: Sequence[str],
    on_records: Callable[[str, list[Any]], None],
    on_failure: Callable[[RequestFailed], None],
) -> AsyncIterator[int]:
    """`on_records` gets a topic's short name and its new records. Yields how many partitions of each are read."""
    names_by_topic = {cluster.topic(name): name for name in names}

    async def listen() -> None:
        while True:
            try:
                fetched = await consumer.fetch(timeout_ms=1_000)
            except RequestFailed as error:
                on_failure(error)
                await asyncio.sleep(0.2)
                continue
            for tp, records in fetched.items():
                on_records(names_by_topic[tp.topic], records)

    async with Consumer(cluster) as consumer:
        try:
            partitions = await _go_to_ends(consumer, list(names_by_topic))
        except RequestFailed as error:
            raise_if_refused(error)
            raise KafkaUnavailable(f"Kafka at {cluster.servers} stopped answering ({error})") from error
        task = asyncio.create_task(listen())
        try:
            yield partitions
        finally:
            task.cancel()
            await asyncio.wait([task])


async def _go_to_ends(consumer: Consumer, topics: list[str]) -> int:
    counts = await consumer.list_topics()
    if missing := [topic for topic in topics if topic not in counts]:
        raise TopicMissing(f"topic {missing[0]} does not exist; start a worker, or check the prefix")
    # While partitions are being added, the counts differ. No product's home is beyond the least of them.
    partitions = min(counts[topic] for topic in topics)
    assigned = [TopicPartition(topic, number) for topic in topics for number in range(partitions)]
    consumer.assign(await consumer.ends(assigned))
    return partitions
