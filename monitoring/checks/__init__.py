"""The checks that a worker makes when it starts, and `sellthrough doctor` at any time. They change nothing."""

import asyncio
from collections.abc import Awaitable
from itertools import chain

from sellthrough.client.cluster import Cluster
from sellthrough.kafka.admin import Admin
from sellthrough.kafka.errors import RequestFailed
from sellthrough.monitoring.checks.access import check_access
from sellthrough.monitoring.checks.brokers import check_brokers
from sellthrough.monitoring.checks.clocks import check_producer_clocks, check_server_clocks
from sellthrough.monitoring.checks.findings import Finding, Subject
from sellthrough.monitoring.checks.redis import check_redis
from sellthrough.state.database import Database
from sellthrough.streams.topic_settings import TopicSettings

TIMEOUT_S = 5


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
            _in_time("brokers", check_brokers(admin, session_timeout_s)),
            _in_time("access", check_access(admin, cluster)),
            _in_time("clocks", check_producer_clocks(cluster, topics)),
        )
    return list(chain(*findings))


async def check_database(database: Database) -> list[Finding]:
    """Redis's settings, and the clocks that it can compare."""
    return [*check_redis(await database.settings()), *await check_server_clocks(database)]
