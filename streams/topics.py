"""Creating the topics, and keeping their partition counts equal, so that partition n of each belongs to one worker."""

import asyncio
import logging
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewPartitions, NewTopic

from sellthrough.client.cluster import INPUTS, LOOKUPS, OUTPUTS, OWN, Cluster, KafkaUnavailable
from sellthrough.client.refusals import KafkaRefused
from sellthrough.errors import SellthroughError

log = logging.getLogger("sellthrough")

DEFAULT_PARTITIONS = 8
SAFE_REPLICAS = 3
NAMES = (*INPUTS, *OUTPUTS, *OWN)
CLOCK = "clock"  # holds empty records, which the brokers stamp with their time
AVRO_COPIES = {"offers": "offers-avro", "results": "results-avro"}  # only for workers with --avro-copies


def topic_config(name: str) -> dict[str, str]:
    """Kafka never expires the journal: only a worker knows which snapshot is still needed, so it trims."""
    is_brief = name in (*LOOKUPS, CLOCK)
    retention_ms = -1 if name in ("journal", "commands") else 3_600_000 if is_brief else 30 * 86_400_000
    stamping = {"message.timestamp.type": "LogAppendTime"} if name == CLOCK else {}
    return {"cleanup.policy": "delete", "retention.ms": str(retention_ms), "retention.bytes": "-1", **stamping}


@asynccontextmanager
async def admin_client(cluster: Cluster) -> AsyncIterator[Any]:
    admin = AIOKafkaAdminClient(**cluster.options())
    await cluster.connect(admin)
    try:
        yield admin
    finally:
        await admin.close()


async def partitions_by_topic(admin: Any) -> dict[str, list[dict[str, Any]]]:
    """Of all topics, because asking for one by name makes many brokers create it."""
    return {topic["topic"]: topic["partitions"] for topic in await admin.describe_topics() if topic["partitions"]}


async def _counts(admin: Any, cluster: Cluster) -> dict[str, int]:
    topics = await partitions_by_topic(admin)
    return {name: len(topics[cluster.topic(name)]) for name in NAMES if cluster.topic(name) in topics}


def prefixes_among(topics: Iterable[str]) -> list[str]:
    """Those that a shop can send to and be answered from."""
    names = set(topics)
    candidates = (topic.removesuffix(".arrivals") for topic in names if topic.endswith(".arrivals"))
    return sorted(prefix for prefix in candidates if {f"{prefix}.offers", f"{prefix}.results"} <= names)


async def prefixes_in_use(cluster: Cluster) -> list[str]:
    async with admin_client(cluster) as admin:
        return prefixes_among(await partitions_by_topic(admin))


def no_topics_message(cluster: Cluster, prefixes: list[str]) -> str:
    others = f" (this cluster has {', '.join(prefixes[:20])})" if prefixes else ""
    return f"no topics start with {cluster.topic('')}; check --prefix{others}, or start a worker"


async def partition_count(cluster: Cluster) -> int:
    """How many partitions all the topics have. They must exist already."""
    async with admin_client(cluster) as admin:
        if counts := await _counts(admin, cluster):
            return min(counts.values())
    raise SellthroughError(no_topics_message(cluster, await prefixes_in_use(cluster)))


def _count_to_reach(counts: Mapping[str, int], wanted: int | None) -> int:
    most = max(counts.values(), default=1)
    if "journal" in counts:
        return most
    # Nothing was sold yet. A lone partition is what a broker gives a topic that a producer made it create.
    return max(most, wanted or (DEFAULT_PARTITIONS if most == 1 else most))


async def ensure_topics(cluster: Cluster, wanted: int | None, replicas: int | None = None) -> int:
    """Create the missing topics, raise all to one partition count, and return that. `wanted` is for a new prefix."""
    async with admin_client(cluster) as admin:
        for _ in range(100):
            counts = await _counts(admin, cluster)
            count = _count_to_reach(counts, wanted)
            if short := [name for name in counts if counts[name] < count]:
                await _add_partitions(admin, cluster, short, count)
            elif missing := [name for name in NAMES if name not in counts]:
                await create_topics(admin, cluster, missing, count, replicas)
            else:
                return count
            await asyncio.sleep(0.1)
    raise KafkaUnavailable("the topics were created, but Kafka does not list them yet")


async def ensure_small_topics(cluster: Cluster, names: Sequence[str], replicas: int | None) -> None:
    """Those with one partition, which a worker can sell without."""
    async with admin_client(cluster) as admin:
        for _ in range(100):
            existing = await partitions_by_topic(admin)
            missing = [name for name in names if cluster.topic(name) not in existing]
            if not missing:
                return
            await create_topics(admin, cluster, missing, 1, replicas)
            await asyncio.sleep(0.1)
    raise KafkaUnavailable("the topics were created, but Kafka does not list them yet")


async def ensure_avro_topics(cluster: Cluster, count: int, replicas: int | None) -> None:
    """A copy goes to the partition with its answer's number, so these need at least `count`."""
    async with admin_client(cluster) as admin:
        for _ in range(100):
            topics = await partitions_by_topic(admin)
            counts = {name: len(topics.get(cluster.topic(name), ())) for name in AVRO_COPIES.values()}
            if missing := [name for name in counts if not counts[name]]:
                await create_topics(admin, cluster, missing, count, replicas)
            elif short := [name for name in counts if counts[name] < count]:
                await _add_partitions(admin, cluster, short, count)
            else:
                return
            await asyncio.sleep(0.1)
    raise KafkaUnavailable("the topics for Avro copies were created, but Kafka does not list them yet")


async def add_missing_partitions(cluster: Cluster) -> None:
    async with admin_client(cluster) as admin:
        counts = await _counts(admin, cluster)
        most = max(counts.values(), default=0)
        await _add_partitions(admin, cluster, [name for name in counts if counts[name] < most], most)


async def _add_partitions(admin: Any, cluster: Cluster, names: list[str], count: int) -> None:
    for topic in map(cluster.topic, names):
        try:
            await admin.create_partitions({topic: NewPartitions(count)})
            log.info("raised %s to %d partitions", topic, count)
        except errors.InvalidPartitionsError:
            pass  # someone else was first
        except (errors.TopicAuthorizationFailedError, errors.PolicyViolationError) as error:
            raise KafkaRefused(
                f"the topics must have equal partition counts, and Kafka refused to add any ({type(error).__name__}). "
                f"Raise these to {count} with `kafka-topics.sh --alter`: {', '.join(map(cluster.topic, names))}"
            ) from None


async def create_topics(
    admin: Any, cluster: Cluster, names: list[str], count: int, wanted_replicas: int | None
) -> None:
    """Kafka counts the brokers that are down as well as the live ones, so asking it finds the cluster's true size."""
    for replicas in [wanted_replicas] if wanted_replicas else range(SAFE_REPLICAS, 0, -1):
        safety = {"min.insync.replicas": "2"} if replicas >= SAFE_REPLICAS else {}
        response = await admin.create_topics(
            [
                NewTopic(cluster.topic(name), count, replicas, topic_configs=topic_config(name) | safety)
                for name in names
            ]
        )
        refusals = {errors.for_code(code) for _, code, *_ in response.topic_errors if code}
        refusals.discard(errors.TopicAlreadyExistsError)
        if refusals != {errors.InvalidReplicationFactorError}:
            break
    if refusals == {errors.InvalidReplicationFactorError}:
        raise KafkaRefused(
            f"the cluster has too few brokers for {replicas} replicas; lower --replicas, or leave it out"
        )
    if any(refusal.retriable for refusal in refusals):
        raise KafkaUnavailable("Kafka could not create the topics just now")
    if refusals:
        settings = {name: ", ".join(map("=".join, topic_config(name).items())) for name in names}
        raise KafkaRefused(
            f"Kafka refused to create topics ({', '.join(sorted(refusal.__name__ for refusal in refusals))}). "
            f"Create these, with {count} partitions each:"
            + "".join(f"\n  {cluster.topic(name)}  ({settings[name]})" for name in names)
        )
