"""Creating the topics, and keeping their partition counts equal, so that partition n of each belongs to one worker."""

import asyncio
import logging
from collections.abc import Callable, Iterable, Mapping, Sequence

from sellthrough.client.cluster import INPUTS, LOOKUPS, OUTPUTS, OWN, Cluster
from sellthrough.errors import SellthroughError
from sellthrough.kafka.admin import TOO_FEW_BROKERS, Admin
from sellthrough.kafka.errors import Forbidden, KafkaRefused, KafkaUnavailable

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


async def _counts(admin: Admin, cluster: Cluster, names: Iterable[str] = NAMES) -> dict[str, int]:
    """By short name, of those that exist."""
    topics = await admin.list_topics()
    return {name: topics[cluster.topic(name)] for name in names if cluster.topic(name) in topics}


def prefixes_among(topics: Iterable[str]) -> list[str]:
    """Those that a shop can send to and be answered from."""
    names = set(topics)
    candidates = (topic.removesuffix(".arrivals") for topic in names if topic.endswith(".arrivals"))
    return sorted(prefix for prefix in candidates if {f"{prefix}.offers", f"{prefix}.results"} <= names)


async def prefixes_in_use(cluster: Cluster) -> list[str]:
    async with Admin(cluster) as admin:
        return prefixes_among(await admin.list_topics())


def no_topics_message(cluster: Cluster, prefixes: list[str]) -> str:
    others = f" (this cluster has {', '.join(prefixes[:20])})" if prefixes else ""
    return f"no topics start with {cluster.topic('')}; check --prefix{others}, or start a worker"


async def partition_count(cluster: Cluster) -> int:
    """How many partitions all the topics have. They must exist already."""
    async with Admin(cluster) as admin:
        if counts := await _counts(admin, cluster):
            return min(counts.values())
        raise SellthroughError(no_topics_message(cluster, prefixes_among(await admin.list_topics())))


def _count_to_reach(counts: Mapping[str, int], wanted: int | None) -> int:
    most = max(counts.values(), default=1)
    if "journal" in counts:
        return most
    # Nothing was sold yet. A lone partition is what a broker gives a topic that a producer made it create.
    return max(most, wanted or (DEFAULT_PARTITIONS if most == 1 else most))


async def ensure_topics(cluster: Cluster, wanted: int | None, replicas: int | None = None) -> int:
    """Create the missing topics, raise all to one partition count, and return that. `wanted` is for a new prefix."""
    return await _ensure(cluster, NAMES, lambda counts: _count_to_reach(counts, wanted), replicas)


async def ensure_small_topics(cluster: Cluster, names: Sequence[str], replicas: int | None) -> None:
    """Those with one partition, which a worker can sell without."""
    await _ensure(cluster, names, lambda _: 1, replicas)


async def ensure_avro_topics(cluster: Cluster, count: int, replicas: int | None) -> None:
    """A copy goes to the partition with its answer's number, so these need at least `count`."""
    await _ensure(cluster, list(AVRO_COPIES.values()), lambda _: count, replicas)


async def _ensure(
    cluster: Cluster, names: Sequence[str], count_for: Callable[[dict[str, int]], int], replicas: int | None
) -> int:
    async with Admin(cluster) as admin:
        for _ in range(100):
            count = count_for(counts := await _counts(admin, cluster, names))
            if short := [name for name in counts if counts[name] < count]:
                await _add_partitions(admin, cluster, short, count)
            elif missing := [name for name in names if name not in counts]:
                await _create(admin, cluster, missing, count, replicas)
            else:
                return count
            await asyncio.sleep(0.1)
    raise KafkaUnavailable("the topics were created, but Kafka does not list them yet")


async def add_missing_partitions(cluster: Cluster) -> None:
    async with Admin(cluster) as admin:
        counts = await _counts(admin, cluster)
        most = max(counts.values(), default=0)
        await _add_partitions(admin, cluster, [name for name in counts if counts[name] < most], most)


async def _add_partitions(admin: Admin, cluster: Cluster, names: list[str], count: int) -> None:
    for topic in map(cluster.topic, names):
        try:
            if await admin.add_partitions(topic, count):
                log.info("raised %s to %d partitions", topic, count)
        except Forbidden as error:
            raise KafkaRefused(
                f"the topics must have equal partition counts, and Kafka refused to add any ({error.name}). "
                f"Raise these to {count} with `kafka-topics.sh --alter`: {', '.join(map(cluster.topic, names))}"
            ) from None


async def _create(admin: Admin, cluster: Cluster, names: list[str], count: int, wanted_replicas: int | None) -> None:
    """Kafka counts the brokers that are down as well as the live ones, so asking it finds the cluster's true size."""
    for replicas in [wanted_replicas] if wanted_replicas else range(SAFE_REPLICAS, 0, -1):
        safety = {"min.insync.replicas": "2"} if replicas >= SAFE_REPLICAS else {}
        configs = {cluster.topic(name): topic_config(name) | safety for name in names}
        if (refusals := await admin.create_topics(configs, count, replicas)) != [TOO_FEW_BROKERS]:
            break
    else:
        raise KafkaRefused(
            f"the cluster has too few brokers for {replicas} replicas; lower --replicas, or leave it out"
        )
    if refusals:
        settings = {name: ", ".join(map("=".join, topic_config(name).items())) for name in names}
        raise KafkaRefused(
            f"Kafka refused to create topics ({', '.join(refusals)}). "
            f"Create these, with {count} partitions each:"
            + "".join(f"\n  {cluster.topic(name)}  ({settings[name]})" for name in names)
        )
