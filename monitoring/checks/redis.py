"""Checks of how Redis is set up. Nothing here is unsafe, since the journal can rebuild whatever Redis loses."""

from collections.abc import Iterator, Mapping
from typing import Any

from sellthrough.monitoring.checks import Finding
from sellthrough.monitoring.checks.clocks import check_server_clocks
from sellthrough.state.database import Database

NEARLY_FULL = 0.8


def check_redis(info: Mapping[str, Any]) -> Iterator[Finding]:
    """`info` is what INFO gave."""
    if not info.get("aof_enabled", True):
        problem = "Redis has no append-only file, so each restart costs a rebuild from the journal"
        yield Finding("warning", "redis", problem, "set appendonly yes")
    if (policy := info.get("maxmemory_policy", "noeviction")) != "noeviction":
        problem = f"Redis has maxmemory-policy {policy} and may evict a sale's state"
        yield Finding("warning", "redis", problem, "set noeviction")
    if (most := info.get("maxmemory")) and (share := info["used_memory"] / most) > NEARLY_FULL:
        problem = f"Redis uses {share:.0%} of its maxmemory, and arrivals wait while it is full"
        yield Finding("warning", "redis", problem, "raise maxmemory, or shorten the sales' repeat_window")


async def check_database(database: Database) -> list[Finding]:
    """Redis's settings, and the clocks that it can compare."""
    return [*check_redis(await database.settings()), *await check_server_clocks(database)]
