"""Creating the two topics for lookups. They have one partition each, and keep their records for an hour."""

import asyncio

from sellthrough.client.cluster import LOOKUPS, Cluster, KafkaUnavailable
from sellthrough.streams.topics import admin_client, create_topics, partitions_by_topic


async def ensure_lookup_topics(cluster: Cluster, replicas: int | None) -> None:
    async with admin_client(cluster) as admin:
        for _ in range(100):
            existing = await partitions_by_topic(admin)
            missing = [name for name in LOOKUPS if cluster.topic(name) not in existing]
            if not missing:
                return
            await create_topics(admin, cluster, missing, 1, replicas)
            await asyncio.sleep(0.1)
    raise KafkaUnavailable("the topics were created, but Kafka does not list them yet")
