import pytest

from sellthrough.client.cluster import Cluster
from sellthrough.monitoring.checks.redis import check_redis
from sellthrough.monitoring.checks.topics import DAY_MS, check_partition_counts, check_topics
from sellthrough.streams.topic_settings import Topic, TopicSettings
from sellthrough.streams.topics import NAMES, topic_config


def findings(name, config=None, replicas=3, in_sync=3, brokers=3):
    partition = {"replicas": list(range(replicas)), "isr": list(range(min(replicas, in_sync)))}
    topic = Topic([partition], topic_config(name) | {"min.insync.replicas": "2"} | (config or {}))
    return check_topics(Cluster(), TopicSettings({name: topic}, brokers, []), 64 * 2**20)


@pytest.mark.parametrize("name", NAMES)
def test_the_workers_own_settings_pass(name):
    assert findings(name) == findings(name, replicas=1, brokers=1) == []


@pytest.mark.parametrize(
    ("name", "key", "value", "severity"),
    [
        ("journal", "cleanup.policy", "compact,delete", "error"),
        ("commands", "cleanup.policy", "compact", "error"),
        ("results", "cleanup.policy", "compact", "error"),
        ("dead-letters", "cleanup.policy", "compact", None),
        ("journal", "retention.ms", 3 * DAY_MS - 1, "error"),
        ("journal", "retention.ms", 3 * DAY_MS, "warning"),
        ("journal", "retention.bytes", 2**28, "error"),
        ("journal", "retention.bytes", 2**34, "warning"),
        ("purchases", "retention.ms", 3_600_000, "warning"),
        ("purchases", "retention.ms", 7 * DAY_MS, None),
        ("purchases", "message.timestamp.type", "LogAppendTime", "warning"),
        ("offers", "max.message.bytes", 2**16 - 1, "error"),
        ("offers", "max.message.bytes", 2**19, None),
        ("arrivals", "max.message.bytes", 1_000, None),
        ("journal", "min.insync.replicas", 1, "warning"),
        ("journal", "min.insync.replicas", 3, "warning"),
        ("journal", "unclean.leader.election.enable", "true", "warning"),
    ],
)
def test_a_topics_setting(name, key, value, severity):
    own = findings(name, {key: str(value)})
    assert [finding.severity for finding in own] == ([severity] if severity else [])
    assert all(f"pricing.{name} has {key}={value}" in it.problem and f"set {key}=" in it.remedy for it in own)


def test_too_few_replicas_and_lagging_ones_get_warnings():
    assert [it.remedy.split(" with")[0] for it in findings("journal", replicas=1)] == ["raise it to 3"]
    assert [it.problem for it in findings("journal", in_sync=2)] == [
        "pricing.journal has replicas that are out of sync"
    ]


@pytest.mark.parametrize(
    ("count", "homes", "wanted", "severities"),
    [
        (8, 8, None, []),
        (1, 1, 1, []),
        (1, 1, None, ["warning"]),
        (8, 4, 4, ["warning"]),
        (8, 8, 4, ["error"]),
        (8, 8, 9, ["error"]),
        (4, 8, None, ["error"]),
    ],
)
def test_partition_counts(count, homes, wanted, severities):
    assert [finding.severity for finding in check_partition_counts(count, homes, wanted)] == severities


def test_redis_settings():
    assert list(check_redis({})) == []
    info = {"aof_enabled": 0, "maxmemory_policy": "allkeys-lru", "maxmemory": 100, "used_memory": 90}
    assert [it.remedy.split(",")[0] for it in check_redis(info)] == [
        "set appendonly yes",
        "set noeviction",
        "raise maxmemory",
    ]
