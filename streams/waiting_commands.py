"""Where commands are on the topic that no worker has applied yet."""

from collections.abc import Mapping

from aiokafka import AIOKafkaConsumer, TopicPartition

from sellthrough.client.brokers import stop_consumer
from sellthrough.client.cluster import Cluster


async def partitions_with_waiting_commands(cluster: Cluster, next_offsets: Mapping[int, int]) -> set[int]:
    """Of the partitions in `next_offsets`, which gives the first command that each has not applied."""
    consumer = AIOKafkaConsumer(**cluster.options())
    await cluster.connect(consumer)
    try:
        ends = await consumer.end_offsets(
            [TopicPartition(cluster.topic("commands"), number) for number in next_offsets]
        )
    finally:
        await stop_consumer(consumer)
    return {tp.partition for tp, end in ends.items() if end > next_offsets[tp.partition]}
