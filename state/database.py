"""The connection to Redis, the names of its keys, and the reads that need no claim on a partition."""

import asyncio
import time
from collections.abc import AsyncIterator, Collection, Iterable
from pathlib import Path
from typing import Any

from redis.asyncio import Redis
from redis.commands.core import AsyncScript
from redis.exceptions import NoScriptError, ResponseError

from sellthrough.client.cluster import home_partition
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.remembered.offers import OfferState
from sellthrough.sale.stored import load_stored_offers
from sellthrough.state.connecting import Pool
from sellthrough.state.formats import FORMATS, PROGRESS, load_ledger, load_progress, split_key
from sellthrough.state.redis_address import parse_address


class _Script(AsyncScript):
    async def __call__(self, *args: Any, **kwargs: Any) -> Any:
        try:
            return await super().__call__(*args, **kwargs)
        except NoScriptError:  # it was loaded into the old primary, and run on the new
            return await super().__call__(*args, **kwargs)


class _Cursor(int):
    generation: int  # the pool's, when it was asked for


class RedisClient(Redis):
    connection_pool: Pool

    def register_script(self, script: Any) -> Any:
        return _Script(self, script)

    async def hscan(self, name: Any, cursor: int = 0, *args: Any, **kwargs: Any) -> Any:
        """Each server orders a hash in its own way, so another's cursor would skip rows. The scan starts again."""
        pool = self.connection_pool
        while True:
            generation = cursor.generation if isinstance(cursor, _Cursor) else pool.generation
            reply: Any = super().hscan(name, int(cursor), *args, **kwargs)
            position, rows = await reply
            if not cursor or generation == pool.generation:
                following = _Cursor(position)
                following.generation = generation
                return following, rows
            cursor = 0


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

    async def scan(self, partition: int, table: str, rows_per_call: int = 500) -> AsyncIterator[dict[str, bytes]]:
        cursor = None
        while cursor != 0:
            cursor, rows = await self.redis.hscan(self.key(partition, table), cursor or 0, count=rows_per_call)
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

    async def product_ids(self) -> list[str]:
        keys = [self.key(partition, "sales") for partition in range(await self.partitions())]
        return [product_id.decode() for key in keys for product_id in await self.redis.hkeys(key)]

    async def watermarks_ms(self) -> dict[int, int]:
        """By partition."""
        rows = [await self.redis.hget(self.key(n, "progress"), PROGRESS) for n in range(await self.partitions())]
        return {partition: load_progress(row).watermark_ms for partition, row in enumerate(rows) if row}

    async def remembered_offer(self, partition: int, product_id: str, arrival_id: str) -> OfferState | None:
        """Its latest stored version. Offers are kept by batch and not by id, so this reads all of the partition's."""
        latest, latest_key = None, (-1, -1)
        async for rows in self.scan(partition, FORMATS["offers"].stored_name):
            for key, row in rows.items():
                if split_key(key) > latest_key:
                    for state in load_stored_offers(row):
                        if state.arrival_id == arrival_id and state.product_id == product_id:
                            latest, latest_key = state, split_key(key)
        return latest

    async def _heads(self, partitions: Iterable[int], *fields: str) -> list[list[bytes | None]]:
        pipeline = self.redis.pipeline(transaction=False)
        for partition in partitions:
            pipeline.hmget(self.key(partition, "head"), *fields)
        return list(await pipeline.execute())

    async def owners(self, partitions: Iterable[int]) -> list[tuple[str, str]]:
        """Each head's owner and token."""
        heads = await self._heads(partitions, "owner", "token")
        return [((owner or b"").decode(), (token or b"").decode()) for owner, token in heads]

    async def _unsealed_tokens(self, partitions: Collection[int]) -> dict[int, bytes]:
        heads = zip(partitions, await self._heads(partitions, "token", "sealed"), strict=True)
        return {partition: token for partition, (token, sealed) in heads if token and not sealed}

    async def wait_until_published(self, partitions: Collection[int], timeout_s: float) -> list[int]:
        """A commit is published once it is sealed or followed by another. Returns the partitions that are late."""
        waiting, deadline = await self._unsealed_tokens(partitions), time.monotonic() + timeout_s
        while waiting and time.monotonic() < deadline:
            await asyncio.sleep(0.05)
            tokens = await self._unsealed_tokens(waiting)
            waiting = {partition: token for partition, token in waiting.items() if tokens.get(partition) == token}
        return sorted(waiting)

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
