"""Checks of the brokers: that each can be reached at the address it gives, and takes the worker's session timeout."""

import asyncio

from sellthrough.kafka.admin import Admin
from sellthrough.monitoring.checks.findings import Finding

CONNECT_TIMEOUT_S = 3


async def _session_range_s(admin: Admin, node_id: int) -> tuple[float, float] | None:
    """None where this user may not read a broker's settings."""
    keys = "group.min.session.timeout.ms", "group.max.session.timeout.ms"
    values = await admin.broker_config(node_id, keys)
    return (int(values[keys[0]]) / 1_000, int(values[keys[1]]) / 1_000) if all(map(values.get, keys)) else None


async def check_brokers(admin: Admin, session_timeout_s: float) -> list[Finding]:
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
