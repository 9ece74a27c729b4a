"""The connection to Redis, the names of its keys, and the reads that need no claim on a partition."""

import logging
from collections.abc import AsyncIterator, Iterable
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
        """How many partitions the products have their homes on, or 0 if there is no state."""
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

    async def owners(self, partitions: Iterable[int]) -> list[tuple[str, str]]:
        """Each head's owner and token."""
        pipeline = self.redis.pipeline(transaction=False)
        for partition in partitions:
            pipeline.hmget(self.key(partition, "head"), "owner", "token")
        return [((owner or b"").decode(), (token or b"").decode()) for owner, token in await pipeline.execute()]

    async def prefixes(self) -> list[str]:
        """All that have state here, as far as this user may look."""
        try:
            keys = {key async for key in self.redis.scan_iter("sellthrough:*:partitions", count=10_000)}
        except ResponseError:
            return []
        return sorted(key.decode(errors="replace").split(":")[1] for key in keys)

    async def clock_ms(self) -> int | None:
        """None where TIME is forbidden."""
        try:
            seconds, microseconds = await self.redis.time()
        except ResponseError:
            return None
        return int(seconds * 1_000 + microseconds // 1_000)

    async def settings(self) -> dict[str, Any]:
        """From INFO, because hosted servers often forbid CONFIG. Empty where they forbid that too."""
        try:
            return dict(await self.redis.info())
        except ResponseError:
            return {}
