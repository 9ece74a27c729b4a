"""Checks of the ACLs that a worker needs."""

from collections.abc import Iterator
from typing import Literal

from sellthrough.client.cluster import INPUTS, OWN, Cluster
from sellthrough.kafka.admin import Admin
from sellthrough.monitoring.checks.findings import Finding
from sellthrough.streams.topics import NAMES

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


async def check_access(admin: Admin, cluster: Cluster) -> list[Finding]:
    findings = list(_check_topics(cluster, await admin.topic_rights(list(map(cluster.topic, NAMES)))))
    rights = (await admin.describe_group()).rights
    if rights is not None and "Read" not in rights:
        problem = f"this user may not Read the group {cluster.group}, so a worker cannot join it"
        findings.append(Finding("error", "access", problem, _grant("Read", "group", cluster.prefix)))
    return findings


def _check_topics(cluster: Cluster, rights: dict[str, set[str] | None]) -> Iterator[Finding]:
    for severity, operation, names, effect in _NEEDS:
        topics = map(cluster.topic, names)
        if lacking := [topic for topic in topics if (own := rights[topic]) is not None and operation not in own]:
            problem = f"this user may not {operation} {', '.join(lacking)}, so {effect}"
            yield Finding(severity, "access", problem, _grant(operation, "topic", cluster.prefix))
