"""Creating the topics, and refusing a layout that would split a product between workers."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import TopicAlreadyExistsError, for_code

from sellthrough.client.cluster import INPUTS, OUTPUTS, OWN, Cluster, KafkaUnavailable
from sellthrough.errors import SellthroughError

log = logging.getLogger("sellthrough")

DEFAULT_PARTITIONS = 8
NAMES = (*INPUTS, *OUTPUTS, *OWN)
REPARTITION_REMEDY = (
    "A product's state lives with its partition, so the count is fixed for the life of a prefix. "
    "Start new sales under another --prefix."
)


def topic_config(name: str) -> dict[str, str]:
    """Kafka never expires the journal: only a worker knows which snapshot is still needed, so it trims."""
    retention_ms = -1 if name in ("journal", "commands") else 30 * 86_400_000
    return {"cleanup.policy": "delete", "retention.ms": str(retention_ms), "retention.bytes": "-1"}


@asynccontextmanager
async def admin_client(cluster: Cluster) -> AsyncIterator[Any]:
    admin = AIOKafkaAdminClient(**cluster.options())
    await cluster.connect(admin)
    try:
        yield admin
    finally:
        await admin.close()


async def _counts(admin: Any, cluster: Cluster) -> dict[str, int]:
    # Asking for all topics, because asking for one by name makes many brokers create it with one partition.
    counts = {topic["topic"]: len(topic["partitions"]) for topic in await admin.describe_topics()}
    return {name: counts[cluster.topic(name)] for name in NAMES if counts.get(cluster.topic(name))}


def _agreed(cluster: Cluster, counts: dict[str, int], wanted: int | None) -> int:
    if len(set(counts.values())) > 1:
        listed = ", ".join(f"{cluster.topic(name)} has {count}" for name, count in counts.items())
        raise SellthroughError(
            f"the topics must have equal partition counts, but {listed}. If nothing was sold under this prefix yet, "
            f"raise them all to {max(counts.values())} with `kafka-topics.sh --alter`. Otherwise use another --prefix."
        )
    count = next(iter(counts.values()), wanted or DEFAULT_PARTITIONS)
    if wanted not in (None, count):
        raise SellthroughError(
            f"--partitions is {wanted}, but the topics have {count}; leave the setting out or set it to {count}. "
            + REPARTITION_REMEDY
        )
    return count


async def partition_count(cluster: Cluster, wanted: int | None = None) -> int:
    """The partition count of topics that must exist already."""
    async with admin_client(cluster) as admin:
        counts = await _counts(admin, cluster)
    if not counts:
        raise SellthroughError(f"no topics start with {cluster.topic('')}; check --prefix, or start a worker")
    return _agreed(cluster, counts, wanted)


async def ensure_topics(cluster: Cluster, wanted: int | None) -> int:
    """Create the missing topics, and return the partition count."""
    async with admin_client(cluster) as admin:
        for _ in range(100):
            counts = await _counts(admin, cluster)
            count = _agreed(cluster, counts, wanted)
            if len(counts) == len(NAMES):
                return count
            await _create(admin, cluster, [name for name in NAMES if name not in counts], count)
            await asyncio.sleep(0.1)
    raise KafkaUnavailable("the topics were created, but Kafka does not list them yet")


async def _create(admin: Any, cluster: Cluster, names: list[str], count: int) -> None:
    replicas = min(3, len((await admin.describe_cluster())["brokers"]))
    safety = {"min.insync.replicas": "2"} if replicas == 3 else {}
    topics = [
        NewTopic(cluster.topic(name), count, replicas, topic_configs=topic_config(name) | safety) for name in names
    ]
    response = await admin.create_topics(topics)
    errors = {for_code(code).__name__ for _, code, *_ in response.topic_errors if code}
    if errors - {TopicAlreadyExistsError.__name__}:
        settings = {name: ", ".join(map("=".join, topic_config(name).items())) for name in names}
        raise SellthroughError(
            f"Kafka refused to create topics ({', '.join(sorted(errors))}). Create these, with {count} partitions each:"
            + "".join(f"\n  {cluster.topic(name)}  ({settings[name]})" for name in names)
        )


async def warn_of_lossy_topics(cluster: Cluster) -> None:
    """For topics that someone else created. Silent where the worker may not read their settings."""
    names = {cluster.topic(name): name for name in (*INPUTS, *OWN)}
    async with admin_client(cluster) as admin:
        responses = await admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, topic) for topic in names])
    for response in responses:
        for _, _, _, topic, entries in response.resources:
            wanted = topic_config(names[topic])
            if names[topic] != "journal":
                del wanted["retention.ms"], wanted["retention.bytes"]
            for key, value, *_ in entries:
                if wanted.get(key, value) != value:
                    log.warning(
                        "%s has %s=%s, which can drop what a sale needs; set %s", topic, key, value, wanted[key]
                    )
