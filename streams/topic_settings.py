"""How the topics are set up, as Kafka describes them."""

from dataclasses import dataclass
from typing import Any

from sellthrough.client.cluster import Cluster
from sellthrough.kafka.admin import Admin
from sellthrough.streams.topics import NAMES, prefixes_among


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
    async with Admin(cluster) as admin:
        partitions = await admin.partitions_by_topic()
        names = {cluster.topic(name): name for name in NAMES if cluster.topic(name) in partitions}
        configs, live_brokers = await admin.topic_configs(names), len(admin.brokers())
    topics = {name: Topic(partitions[topic], configs.get(topic, {})) for topic, name in names.items()}
    return TopicSettings(topics, live_brokers, prefixes_among(partitions))
