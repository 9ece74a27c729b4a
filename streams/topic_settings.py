"""How the topics are set up, as Kafka describes them."""

from dataclasses import dataclass
from typing import Any

from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from sellthrough.client.cluster import Cluster
from sellthrough.streams.topics import NAMES, admin_client, partitions_by_topic, prefixes_among


@dataclass(frozen=True)
class Topic:
    partitions: list[dict[str, Any]]  # each with its `partition` number, `leader`, `replicas` and `isr`
    config: dict[str, str]  # empty where the user may not read it

    def limit(self, key: str) -> int | None:
        """None where there is no limit, or it is not known."""
        value = int(self.config.get(key) or -1)
        return value if 0 <= value < 2**63 - 1 else None


@dataclass(frozen=True)
class TopicSettings:
    topics: dict[str, Topic]  # by short name, such as "journal"; those that exist
    live_brokers: int
    prefixes: list[str]  # of the whole cluster

    def limits(self, key: str) -> dict[str, int]:
        return {name: limit for name, topic in self.topics.items() if (limit := topic.limit(key)) is not None}


async def describe_topics(cluster: Cluster) -> TopicSettings:
    async with admin_client(cluster) as admin:
        partitions = await partitions_by_topic(admin)
        names = {cluster.topic(name): name for name in NAMES if cluster.topic(name) in partitions}
        responses = await admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, topic) for topic in names])
        live_brokers = len(admin._client.cluster.brokers())
    configs = {
        topic: {key: value for key, value, *_ in entries}
        for response in responses
        for _, _, _, topic, entries in response.resources
    }
    topics = {name: Topic(partitions[topic], configs.get(topic, {})) for topic, name in names.items()}
    return TopicSettings(topics, live_brokers, prefixes_among(partitions))
