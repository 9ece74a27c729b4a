"""The connection to Redis, the names of its keys, and the reads that need no claim on a partition."""

import logging
from collections.abc import AsyncIterator, Iterable, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import ConstantBackoff
from redis.exceptions import AuthenticationError, RedisError, ResponseError

from sellthrough.client.cluster import home_partition
from sellthrough.errors import InvalidInput, SellthroughError
from sellthrough.sale.ledger import Ledger
from sellthrough.state.formats import load_ledger

log = logging.getLogger("sellthrough")

DEFAULT_URL = "redis://127.0.0.1:6379/0"


class RedisUnavailable(SellthroughError):
    """Redis did not answer. Trying again later may work."""


class Database:
    def __init__(self, url: str, prefix: str, ca: Path | None = None) -> None:
        self._prefix = f"sellthrough:{prefix}"
        try:
            parts = urlsplit(url)
            if "@" in parts.path + parts.query + parts.fragment or (ca and parts.scheme != "rediss"):
                raise ValueError
            trust: dict[str, Any] = {"ssl_ca_certs": str(ca)} if ca else {}
            self.address = f"{parts.hostname}:{parts.port or 6379}" if parts.hostname else parts.path
            self.redis: Any = Redis.from_url(
                url,
                protocol=2,
                socket_timeout=10,
                socket_connect_timeout=3,
                retry=Retry(ConstantBackoff(0.1), 1),
                **trust,
            )
        except ValueError:  # its message can quote the password
            raise InvalidInput(
                f"redis must be a URL such as {DEFAULT_URL}, with any password percent-encoded; "
                "--redis-ca needs rediss://"
            ) from None

    async def __aenter__(self) -> "Database":
        try:
            await self.redis.ping()
        except (RedisError, OSError) as error:
            await self.redis.aclose()
            if isinstance(error, AuthenticationError):
                raise SellthroughError(
                    f"Redis at {self.address} refused the password, or needs one; check --redis"
                ) from None
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                raise SellthroughError(
                    f"the certificate of Redis at {self.address} is not trusted; check --redis-ca"
                ) from None
            raise RedisUnavailable(
                f"cannot reach Redis at {self.address}; check --redis, or start one with `sellthrough up`"
            ) from error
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
