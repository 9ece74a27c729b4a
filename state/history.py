"""Each sale's price and stock over time, for the console's charts.

It is kept beside a partition's tables, in the hash `history`, and not in the journal: no decision depends on it.
"""

from collections.abc import Mapping
from contextlib import suppress

import msgspec

from sellthrough.client.cluster import home_partition
from sellthrough.sale.stored import load_ledger
from sellthrough.state.database import Database

VERSION = 1
MOST_POINTS = 150
POINTS_AFTER_THINNING = 100


class Point(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """How a sale stood from a moment on."""

    at_ms: int
    price: int | None  # the latest offered
    remaining: int
    arrivals: int


class History(msgspec.Struct):
    version: int
    opened_ms: int  # tells a product's sales apart
    points: list[Point]

    def add(self, point: Point) -> None:
        if self.points:
            last = self.points[-1]
            if (last.price, last.remaining, last.arrivals) == (point.price, point.remaining, point.arrivals):
                return
            point = msgspec.structs.replace(point, at_ms=max(point.at_ms, last.at_ms))  # workers' clocks differ
        self.points.append(point)
        if len(self.points) > MOST_POINTS:
            self.points = _thinned(self.points)


def _thinned(points: list[Point]) -> list[Point]:
    """Half are spread evenly over the time and half over the arrivals, so a short rush keeps its detail."""
    first, last = points[0], points[-1]
    time_ms, arrivals = max(1, last.at_ms - first.at_ms), max(1, last.arrivals - first.arrivals)
    by_step: dict[int, Point] = {}
    for point in points[:-1]:
        share = ((point.at_ms - first.at_ms) / time_ms + (point.arrivals - first.arrivals) / arrivals) / 2
        by_step.setdefault(int(share * POINTS_AFTER_THINNING), point)
    return [*by_step.values(), last]


_load_history = msgspec.msgpack.Decoder(History).decode


def load_history(row: bytes | None, opened_ms: int) -> History:
    """Empty where the row is missing, unreadable or of another sale."""
    with suppress(msgspec.DecodeError):
        if row and (history := _load_history(row)).opened_ms == opened_ms and history.version == VERSION:
            return history
    return History(VERSION, opened_ms, [])


async def record_history(database: Database, partition: int, ledgers: Mapping[str, bytes | None], now_ms: int) -> None:
    """Add a point for each stored ledger. None stands for a sale that is forgotten, and deletes its history."""
    key, rows = database.key(partition, "history"), {}
    for product_id, row in zip(ledgers, await database.redis.hmget(key, list(ledgers)), strict=True):
        if ledger := ledgers[product_id]:
            sale = load_ledger(ledger)
            history = load_history(row, sale.opened_ms)
            history.add(Point(now_ms, sale.last_price, sale.remaining, sale.seen))
            rows[product_id] = msgspec.msgpack.encode(history)
    if forgotten := ledgers.keys() - rows.keys():
        await database.redis.hdel(key, *forgotten)
    if rows:
        await database.redis.hset(key, mapping=rows)


async def read_history(database: Database, product_id: str, opened_ms: int) -> History:
    key = database.key(home_partition(product_id, await database.partitions() or 1), "history")
    return load_history(await database.redis.hget(key, product_id), opened_ms)
