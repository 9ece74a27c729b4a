"""Reading the brokers' clock. Kafka has no request for that, but tells when it appended to a LogAppendTime topic."""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from sellthrough.client.cluster import Cluster
from sellthrough.kafka.errors import KafkaRefused, RequestFailed, raise_if_refused
from sellthrough.kafka.producer import Outgoing, Producer
from sellthrough.streams.topics import CLOCK, ensure_small_topics


@asynccontextmanager
async def broker_time(cluster: Cluster, replicas: int | None) -> AsyncIterator[Callable[[], Awaitable[int]]]:
    """Gives a function that asks for the time. Its producer is its own, so that no commit waits behind it."""
    await ensure_small_topics(cluster, [CLOCK], replicas)
    producer, topic = Producer(cluster, leader_only=True), cluster.topic(CLOCK)

    async def ask() -> int:
        try:
            (broker_ms,) = await producer.send_each([Outgoing(topic, b"")])
        except RequestFailed as error:
            raise_if_refused(error)
            raise
        if broker_ms is None:
            raise KafkaRefused(
                f"{topic} keeps its producers' timestamps; set message.timestamp.type=LogAppendTime with "
                "`kafka-configs.sh --alter`"
            )
        return broker_ms

    async with producer:
        await ask()  # the first answer is slow, since it waits for metadata and a connection
        yield ask
