"""Reading the brokers' clock. Kafka has no request for that, but tells when it appended to a LogAppendTime topic."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError

from sellthrough.client.cluster import Cluster
from sellthrough.client.refusals import KafkaRefused
from sellthrough.streams.topics import CLOCK, ensure_small_topics

_LOG_APPEND_TIME = 1


@asynccontextmanager
async def broker_time(cluster: Cluster, replicas: int | None) -> AsyncIterator[Callable[[], Awaitable[int]]]:
    """Gives a function that asks for the time. Its producer is its own, so that no commit waits behind it."""
    await ensure_small_topics(cluster, [CLOCK], replicas)
    producer, topic = AIOKafkaProducer(**cluster.options(), acks=1), cluster.topic(CLOCK)

    async def ask() -> int:
        try:
            appended = await producer.send_and_wait(topic, b"", partition=0)
        except KafkaError as error:
            cluster.raise_if_refused(error)
            raise
        if appended.timestamp_type != _LOG_APPEND_TIME:
            raise KafkaRefused(
                f"{topic} keeps its producers' timestamps; set message.timestamp.type=LogAppendTime with "
                "`kafka-configs.sh --alter`"
            )
        return int(appended.timestamp)

    await cluster.connect(producer)
    try:
        await ask()  # the first answer is slow, since it waits for metadata and a connection
        yield ask
    finally:
        await asyncio.wait([asyncio.create_task(producer.stop())], timeout=2)
