"""The connection to Redis, the names of its keys, and the reads that need no claim on a partition."""

import logging
from collections.abc import AsyncIterator, Iterable, Mapping
from pathlib import Path
from typing import Any

from redis.exceptions import ResponseError

from sellthrough.client.cluster import home_partition
from sellthrough.sale.ledger import Ledger
from sellthrough.state.connecting import Pool
from sellthrough.state.formats import load_ledger
from sellthrough.state.redis_address import DEFAULT_URL as DEFAULT_URL
from sellthrough.state.redis_address import parse_address
from sellthrough.state.redis_client import RedisClient
from sellthrough.state.refusals import RedisUnavailable as RedisUnavailable

log = logging.getLogger("sellthrough")


class Database:
    def __init__(self, url: str, prefix: str, ca: Path | None = None, connections: int = 100) -> None:
        self._prefix = f"sellthrough:{prefix}"
        self._pool = Pool(parse_address(url, ca), connections)
        self.address = self._pool.address.shown
        self.redis: Any = RedisClient.from_pool(self._pool)

    async def __aenter__(self) -> "Database":
        try:
            await self._pool.check_server()
        except BaseException:
            await self.redis.aclose()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.redis.aclose()

    def key(self, *parts: object) -> str:
        """Users' text is never part of a key: ids are fields inside hashes."""
        return ":".join([self._prefix, *map(str, parts)])

    async def scan(self, partition: int, table: str) -> AsyncIterator[dict[str, bytes]]:
        cursor = None
        while cursor != 0:
            cursor, rows = await self.redis.hscan(self.key(partition, table), cursor or 0, count=500)
            yield {key.decode(): value for key, value in rows.items()}

    async def partitions(self) -> int:
        """The partition count that the state was written with, or 0 if there is none."""
        return int(await self.redis.get(self.key("partitions")) or 0)

    async def ledgers(self) -> dict[str, Ledger]:
        ledgers = {}
        for partition in range(await self.partitions()):
            async for rows in self.scan(partition, "sales"):
                ledgers.update({product_id: load_ledger(row) for product_id, row in rows.items()})
        return dict(sorted(ledgers.items()))

    async def ledger(self, product_id: str) -> Ledger | None:
        partitions = await self.partitions()
        key = self.key(home_partition(product_id, partitions or 1), "sales")
        row = await self.redis.hget(key, product_id)
        return load_ledger(row) if row else None

    async def share_progress(
        self, read_to_ms: Mapping[int, int], partitions: Iterable[int]
    ) -> tuple[dict[int, int], list[tuple[str, str]]]:
        """Share how far this worker's partitions have read. Returns everyone's, and each head's owner and token."""
        pipeline = self.redis.pipeline(transaction=False)
        for partition in partitions:
            pipeline.hmget(self.key(partition, "head"), "owner", "token")
        heads = len(pipeline)
        if read_to_ms:
            pipeline.hset(self.key("read-to"), mapping=read_to_ms)
        pipeline.hgetall(self.key("read-to"))
        replies = await pipeline.execute()
        return (
            {int(partition): int(ms) for partition, ms in replies[-1].items()},
            [((owner or b"").decode(), (token or b"").decode()) for owner, token in replies[:heads]],
        )

    async def warn_of_lossy_settings(self) -> None:
        """INFO is used because hosted servers often forbid CONFIG."""
        try:
            info = await self.redis.info()
        except ResponseError:
            return
        if not info.get("aof_enabled"):
            log.warning(
                "Redis has no append-only file, so each restart costs a rebuild from the journal; set appendonly yes"
            )
        if (policy := info.get("maxmemory_policy", "noeviction")) != "noeviction":
            log.warning("Redis has maxmemory-policy %s and may evict a sale's state; set noeviction", policy)
