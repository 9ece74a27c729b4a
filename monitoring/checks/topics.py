"""Checks of the topics' settings. They ask Kafka nothing themselves."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Literal

from sellthrough.client.cluster import INPUTS, Cluster
from sellthrough.monitoring.checks import Finding
from sellthrough.streams.publisher import LEAST_BATCH_BYTES
from sellthrough.streams.topic_settings import Topic, TopicSettings
from sellthrough.streams.topics import NAMES, SAFE_REPLICAS

DAY_MS = 86_400_000
LEAST_JOURNAL_MS = 3 * DAY_MS  # workers write a snapshot after a third of it, which leaves a weekend to be down
LEAST_JOURNAL_BYTES = 2**30
LEAST_INPUT_BYTES = 2**28
Problem = tuple[Literal["error", "warning"], str, str]  # the words after the topic's name, and the remedy


def _set(setting: str) -> str:
    return f"set {setting} with `kafka-configs.sh --alter`"


def _journal_problems(topic: Topic, snapshot_bytes: int) -> Iterator[Problem]:
    for key, least in (
        ("retention.ms", LEAST_JOURNAL_MS),
        ("retention.bytes", max(LEAST_JOURNAL_BYTES, 4 * snapshot_bytes)),
    ):
        if (limit := topic.limit(key)) is not None:
            risk = f"{key}={limit}, so Kafka can delete what a rebuild of Redis needs"
            yield "error" if limit < least else "warning", risk, _set(f"{key}=-1") + "; the workers trim it themselves"


def _retention_problems(name: str, topic: Topic) -> Iterator[Problem]:
    effect = "records can be deleted before they are read"
    for key, least, advised in (("retention.ms", DAY_MS, 30 * DAY_MS), ("retention.bytes", LEAST_INPUT_BYTES, -1)):
        if (limit := topic.limit(key)) is not None and limit < least:
            yield "warning", f"{key}={limit}, so {effect}", _set(f"{key}={advised}")
    if name == "purchases" and topic.config.get("message.timestamp.type") == "LogAppendTime":
        late = "message.timestamp.type=LogAppendTime, so a purchase that is slow to reach Kafka counts as late"
        yield "warning", late, _set("message.timestamp.type=CreateTime")


def _replica_problems(topic: Topic, live_brokers: int) -> Iterator[Problem]:
    replicas = min(len(partition["replicas"]) for partition in topic.partitions)
    least_in_sync = topic.limit("min.insync.replicas")
    if replicas < min(SAFE_REPLICAS, live_brokers):
        remedy = f"raise it to {min(SAFE_REPLICAS, live_brokers)} with `kafka-reassign-partitions.sh`"
        yield "warning", f"a replication factor of {replicas}, so losing a broker can lose sales", remedy
    elif replicas >= SAFE_REPLICAS and least_in_sync == 1:
        yield "warning", "min.insync.replicas=1, so losing a broker can lose sales", _set("min.insync.replicas=2")
    elif 1 < replicas <= (least_in_sync or 0):
        remedy = _set(f"min.insync.replicas={replicas - 1}")
        yield "warning", f"min.insync.replicas={least_in_sync}, so losing a broker stops the sale", remedy
    if replicas > 1 and topic.config.get("unclean.leader.election.enable") == "true":
        remedy = _set("unclean.leader.election.enable=false")
        yield "warning", "unclean.leader.election.enable=true, so losing a broker can lose sales", remedy
    if any(len(partition["isr"]) < len(partition["replicas"]) for partition in topic.partitions):
        yield "warning", "replicas that are out of sync", "bring back the brokers that are down or behind"


def _problems(name: str, topic: Topic, live_brokers: int, snapshot_bytes: int) -> Iterator[Problem]:
    policy = topic.config.get("cleanup.policy", "")
    if "compact" in policy and name != "dead-letters":  # each of those has a key of its own
        yield "error", f"cleanup.policy={policy}, which drops records that a sale needs", _set("cleanup.policy=delete")
    most_bytes = topic.limit("max.message.bytes")
    if name not in INPUTS and most_bytes is not None and most_bytes < LEAST_BATCH_BYTES:
        too_small = f"max.message.bytes={most_bytes}, below the {LEAST_BATCH_BYTES} that a worker needs"
        yield "error", too_small, _set("max.message.bytes=1048588")
    if name == "journal":
        yield from _journal_problems(topic, snapshot_bytes)
    else:
        yield from _retention_problems(name, topic)
    yield from _replica_problems(topic, live_brokers)


def check_topics(cluster: Cluster, settings: TopicSettings, snapshot_bytes: int) -> list[Finding]:
    """One finding for each problem, with all the topics that have it."""
    affected: defaultdict[Problem, list[str]] = defaultdict(list)
    for name, topic in settings.topics.items():
        for problem in _problems(name, topic, settings.live_brokers, snapshot_bytes):
            affected[problem].append(cluster.topic(name))
    return [
        Finding(severity, "topics", f"{', '.join(topics)} {'has' if len(topics) == 1 else 'have'} {words}", remedy)
        for (severity, words, remedy), topics in affected.items()
    ]


def check_topics_are_complete(cluster: Cluster, settings: TopicSettings) -> Iterator[Finding]:
    """What a worker mends by itself, where it may."""
    if missing := [cluster.topic(name) for name in NAMES if name not in settings.topics]:
        others = [prefix for prefix in settings.prefixes if prefix != cluster.prefix]
        remedy = "the first worker creates them" + (
            f", but check --prefix: there is {', '.join(others[:20])}" if others else ""
        )
        yield Finding("warning", "topics", f"there is no {', '.join(missing)}", remedy)
    counts = {cluster.topic(name): len(topic.partitions) for name, topic in settings.topics.items()}
    if short := [topic for topic, count in counts.items() if count < max(counts.values())]:
        remedy = f"a worker raises them to {max(counts.values())} if it may; otherwise use `kafka-topics.sh --alter`"
        yield Finding("warning", "topics", f"other topics have more partitions than {', '.join(short)}", remedy)


def check_partition_counts(count: int, homes: int, wanted: int | None) -> Iterator[Finding]:
    """`count` is the topics', `homes` the state's, and `wanted` the flag's."""
    if homes > count:
        problem = f"the topics have {count} partitions, but the state was written with {homes}"
        remedy = f"check that --redis and --kafka belong together, or raise the topics to {homes}"
        yield Finding("error", "topics", problem, remedy)
    elif wanted and not homes <= wanted <= count:
        remedy = f"leave the setting out or set it to {homes}. Only a new --prefix spreads products over another count"
        yield Finding("error", "topics", f"--partitions is {wanted}, but the topics have {count}", remedy)
    elif homes < count:
        problem = f"products live on the first {homes} of the {count} partitions, and the others forward events to them"
        yield Finding(
            "warning", "topics", problem, "to use more workers than that, start new sales under a new --prefix"
        )
    elif count == 1 and wanted is None:
        remedy = "give --partitions 1 if that is meant, or start new sales under a new --prefix"
        yield Finding("warning", "topics", "the topics have one partition, so only one worker can price", remedy)
