"""Checks that the clocks agree: this machine's, the servers', the workers' and the producers'."""

from collections.abc import Mapping

from sellthrough.client.cluster import INPUTS, Cluster
from sellthrough.monitoring.checks import Finding
from sellthrough.sale.limits import CLOCK_SLACK_MS
from sellthrough.sale.times import wall_ms
from sellthrough.state.database import Database
from sellthrough.state.workers import running_workers
from sellthrough.streams.reader import Reader
from sellthrough.streams.topic_settings import TopicSettings

TOLERANCE_MS = 2_000


def _off_by(whose: str, ahead_ms: int, of_whom: str) -> Finding:
    problem = f"{whose} is {abs(ahead_ms) / 1_000:,.0f} s {'ahead of' if ahead_ms > 0 else 'behind'} {of_whom}"
    return Finding("warning", "clocks", problem, "run NTP on every machine, since offers expire by these clocks")


def wrong_clocks(worker: str, offsets_ms: Mapping[str, int]) -> dict[str, Finding]:
    """Those that a worker does not go by, by name."""
    names = {"system": f"the system clock of {worker}", "kafka": "the brokers' clock", "redis": "Redis's clock"}
    return {
        name: _off_by(names.get(name, name), ahead_ms, f"the time that {worker} goes by")
        for name, ahead_ms in offsets_ms.items()
        if abs(ahead_ms) > TOLERANCE_MS
    }


def state_is_ahead(ahead_ms: Mapping[int, int]) -> Finding:
    """`ahead_ms` is by partition."""
    problem = (
        f"partitions {sorted(ahead_ms)} have stored times up to {max(ahead_ms.values()) / 1_000:,.0f} s in the future, "
        "so arrivals can be stale and prices stand still"
    )
    return Finding("error", "clocks", problem, "if the clocks are right now, restart the workers with --rewind-time")


async def check_watermarks(database: Database) -> list[Finding]:
    """For `doctor` alone, since only a worker that starts can mend this."""
    watermarks_ms, now_ms = await database.watermarks_ms(), max(wall_ms(), await database.clock_ms() or 0)
    ahead_ms = {number: ms - now_ms for number, ms in watermarks_ms.items() if ms > now_ms + 2 * CLOCK_SLACK_MS}
    return [state_is_ahead(ahead_ms)] if ahead_ms else []


async def check_server_clocks(database: Database) -> list[Finding]:
    findings, asked_ms, redis_ms, answered_ms = [], wall_ms(), await database.clock_ms(), wall_ms()
    if redis_ms is not None and not asked_ms - TOLERANCE_MS <= redis_ms <= answered_ms + TOLERANCE_MS:
        findings.append(_off_by("this machine's clock", answered_ms - redis_ms, "Redis's"))
    for worker in await running_workers(database, answered_ms):
        if worker.clock_offsets_ms:
            findings += wrong_clocks(f"worker {worker.name}", worker.clock_offsets_ms).values()
            if "kafka" not in worker.clock_offsets_ms:
                problem = f"worker {worker.name} cannot read the brokers' clock"
                findings.append(Finding("warning", "clocks", problem, "if Kafka is well, its log names the remedy"))
        elif abs(worker.clock_ms - worker.heard_ms) > TOLERANCE_MS:
            findings.append(_off_by(f"the clock of worker {worker.name}", worker.clock_ms - worker.heard_ms, "Redis's"))
    return findings


async def check_producer_clocks(cluster: Cluster, settings: TopicSettings) -> list[Finding]:
    """By each input partition's last record. A clock that is behind shows only as `stale` offers."""
    async with Reader(cluster) as reader:
        inputs = {name: topic for name, topic in settings.topics.items() if name in INPUTS}
        tps = [reader.tp(name, number) for name, topic in inputs.items() for number in range(len(topic.partitions))]
        last_records = await reader.last_records(await reader.spans(tps))
    ahead_ms = {
        record.topic: record.timestamp - wall_ms()
        for record in sorted(last_records.values(), key=lambda it: it.timestamp)
    }
    return [
        _off_by(f"the clock of a producer to {topic}", ms, "this machine's")
        for topic, ms in ahead_ms.items()
        if ms > CLOCK_SLACK_MS
    ]
