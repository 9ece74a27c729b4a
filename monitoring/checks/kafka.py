"""Checks that ask Kafka: that each broker can be reached and takes the session timeout, and a worker's ACLs."""

import asyncio
from collections.abc import Awaitable, Iterator
from itertools import chain
from typing import Literal

from sellthrough.client.cluster import INPUTS, OWN, Cluster
from sellthrough.kafka.admin import Admin
from sellthrough.kafka.errors import RequestFailed
from sellthrough.monitoring.checks import Finding, Subject
from sellthrough.monitoring.checks.clocks import check_producer_clocks
from sellthrough.streams.topic_settings import TopicSettings
from sellthrough.streams.topics import NAMES

TIMEOUT_S = 5
CONNECT_TIMEOUT_S = 3
# An operation, the topics that need it, and what happens without it.
_NEEDS: list[tuple[Literal["error", "warning"], str, tuple[str, ...], str]] = [
    ("error", "Read", (*INPUTS, *OWN), "a worker cannot start"),
    ("error", "Write", ("offers", "results", "journal"), "a worker cannot answer"),
    ("warning", "Write", ("dead-letters", "forwarded"), "a worker exits at the first unreadable or misrouted record"),
    ("warning", "Read", ("offers", "results"), "a worker cannot tell when the journal has lost its end"),
    ("warning", "Delete", ("journal",), "the journal is never trimmed"),
    ("warning", "DescribeConfigs", NAMES, "unsafe settings go unnoticed"),
]


def _grant(operation: str, resource: str, prefix: str) -> str:
    return (
        f"allow it with `kafka-acls.sh --add --allow-principal User:NAME --operation {operation} "
        f"--{resource} {prefix}. --resource-pattern-type prefixed`"
    )


async def _check_access(admin: Admin, cluster: Cluster) -> list[Finding]:
    findings = list(_check_topic_rights(cluster, await admin.topic_rights(list(map(cluster.topic, NAMES)))))
    rights = (await admin.describe_group()).rights
    if rights is not None and "Read" not in rights:
        problem = f"this user may not Read the group {cluster.group}, so a worker cannot join it"
        findings.append(Finding("error", "access", problem, _grant("Read", "group", cluster.prefix)))
    return findings


def _check_topic_rights(cluster: Cluster, rights: dict[str, set[str] | None]) -> Iterator[Finding]:
    for severity, operation, names, effect in _NEEDS:
        topics = map(cluster.topic, names)
        if lacking := [topic for topic in topics if (own := rights[topic]) is not None and operation not in own]:
            problem = f"this user may not {operation} {', '.join(lacking)}, so {effect}"
            yield Finding(severity, "access", problem, _grant(operation, "topic", cluster.prefix))


async def _session_range_s(admin: Admin, node_id: int) -> tuple[float, float] | None:
    """None where this user may not read a broker's settings."""
    keys = "group.min.session.timeout.ms", "group.max.session.timeout.ms"
    values = await admin.broker_config(node_id, keys)
    return (int(values[keys[0]]) / 1_000, int(values[keys[1]]) / 1_000) if all(map(values.get, keys)) else None


async def _check_brokers(admin: Admin, session_timeout_s: float) -> list[Finding]:
    brokers, findings = admin.brokers(), []
    reachable = await asyncio.gather(*(admin.reaches(broker, CONNECT_TIMEOUT_S) for broker in brokers))
    for broker, is_reachable in zip(brokers, reachable, strict=True):
        if not is_reachable:
            problem = f"broker {broker} does not answer at {brokers[broker]}"
            remedy = "start it, or make its advertised.listeners an address that this machine can reach"
            findings.append(Finding("warning", "brokers", problem, remedy))
    allowed = await _session_range_s(admin, list(brokers)[reachable.index(True)]) if any(reachable) else None
    if allowed and not allowed[0] <= session_timeout_s <= allowed[1]:
        problem = f"the brokers refuse a session timeout of {session_timeout_s:g} s"
        findings.append(
            Finding("error", "brokers", problem, "set --session-timeout between {:g} and {:g}".format(*allowed))
        )
    return findings


async def _in_time(subject: Subject, check: Awaitable[list[Finding]]) -> list[Finding]:
    """A sick broker must not keep a worker from starting."""
    try:
        return await asyncio.wait_for(check, TIMEOUT_S)
    except (RequestFailed, TimeoutError) as error:
        problem = f"the check of {subject} did not finish ({getattr(error, 'name', 'TimeoutError')})"
        return [Finding("warning", subject, problem, "run `sellthrough doctor` once Kafka is well")]


async def check_kafka(cluster: Cluster, topics: TopicSettings, session_timeout_s: float) -> list[Finding]:
    """Brokers, ACLs and the producers' clocks."""
    async with Admin(cluster) as admin:
        findings = await asyncio.gather(
            _in_time("brokers", _check_brokers(admin, session_timeout_s)),
            _in_time("access", _check_access(admin, cluster)),
            _in_time("clocks", check_producer_clocks(cluster, topics)),
        )
    return list(chain(*findings))
