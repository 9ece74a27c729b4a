"""Waiting until the topics have all that Redis has. A batch is committed there a moment before it is published."""

import asyncio
import time
from collections.abc import Iterable

from sellthrough.state.database import Database


async def _unsealed_tokens(database: Database, partitions: list[int]) -> dict[int, bytes]:
    pipeline = database.redis.pipeline(transaction=False)
    for partition in partitions:
        pipeline.hmget(database.key(partition, "head"), "token", "sealed")
    heads = zip(partitions, await pipeline.execute(), strict=True)
    return {partition: token for partition, (token, sealed) in heads if token and not sealed}


async def wait_until_published(database: Database, partitions: Iterable[int], timeout_s: float) -> list[int]:
    """A commit is published once it is sealed or followed by another. Returns the partitions that got no further."""
    waiting, deadline = await _unsealed_tokens(database, list(partitions)), time.monotonic() + timeout_s
    while waiting and time.monotonic() < deadline:
        await asyncio.sleep(0.05)
        tokens = await _unsealed_tokens(database, list(waiting))
        waiting = {partition: token for partition, token in waiting.items() if tokens.get(partition) == token}
    return sorted(waiting)
