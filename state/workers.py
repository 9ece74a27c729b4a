"""What the workers of a prefix tell each other, and `status` and `doctor`, through Redis. None of it need survive."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from itertools import chain

import msgspec
from redis.exceptions import OutOfMemoryError

from sellthrough.sale.times import wall_ms
from sellthrough.state import scripts
from sellthrough.state.database import Database

SILENT_AFTER_MS = 10_000
FURTHER_LOOKS, LOOK_AGAIN_AFTER_S = 8, 0.25


class WorkerReport(msgspec.Struct):
    name: str  # host and process id
    partitions: list[int]
    trouble: str | None
    clock_ms: int  # the worker's own time
    heard_ms: int = 0  # Redis's time, when it got this
    clock_offsets_ms: dict[str, int] | None = None  # as `Clock.offsets_ms` gives them; earlier releases leave it out


def _pairs(flat: list[bytes]) -> dict[bytes, bytes]:
    return dict(zip(flat[::2], flat[1::2], strict=True))


def _running(stored: Mapping[bytes, bytes], now_ms: int) -> list[WorkerReport]:
    reports = []
    for value in stored.values():
        heard_ms, _, document = value.partition(b" ")
        if now_ms - int(heard_ms) < SILENT_AFTER_MS:
            reports.append(msgspec.json.decode(document, type=WorkerReport))
            reports[-1].heard_ms = int(heard_ms)
    return sorted(reports, key=lambda report: report.name)


async def share_progress(
    database: Database, report: WorkerReport, forwarded_to_ms: Mapping[int, int]
) -> tuple[dict[int, int], list[WorkerReport]]:
    """Say how this worker is, and up to when its partitions have forwarded. Returns the same of all."""
    keys = database.key("workers"), database.key("read-to")
    arguments = report.name, msgspec.json.encode(report), report.clock_ms, *chain(*forwarded_to_ms.items())
    now_ms, workers, times = await database.redis.eval(scripts.SHARE_PROGRESS, len(keys), *keys, *arguments)
    return {int(partition): int(ms) for partition, ms in _pairs(times).items()}, _running(_pairs(workers), now_ms)


async def sign_off(database: Database, name: str) -> None:
    await database.redis.hdel(database.key("workers"), name)


async def running_workers(database: Database, own_clock_ms: int) -> list[WorkerReport]:
    now_ms = await database.clock_ms() or own_clock_ms
    return _running(await database.redis.hgetall(database.key("workers")), now_ms)


async def workers_once_settled(database: Database) -> list[WorkerReport]:
    """A worker's report trails its `/readyz` by up to a second, so trouble is believed only if it lasts for two."""
    reports = await running_workers(database, wall_ms())
    for _ in range(FURTHER_LOOKS):
        if not any(report.trouble for report in reports):
            break
        await asyncio.sleep(LOOK_AGAIN_AFTER_S)
        reports = await running_workers(database, wall_ms())
    return reports


async def is_full(database: Database) -> bool:
    """Whether Redis is past its `maxmemory`. Asking it so works where INFO is forbidden."""
    with suppress(OutOfMemoryError):
        await database.redis.eval(scripts.REFUSED_WHEN_FULL, 0)
        return False
    return True
