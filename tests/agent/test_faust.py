"""What the worker assumes about the pinned Faust."""

import asyncio
from types import SimpleNamespace

import faust

from sellthrough.agent.app import PricingApp
from sellthrough.agent.partition import Job
from sellthrough.monitoring.stats import WorkerStats
from sellthrough.state.database import Database
from sellthrough.state.tables import RedisStore


async def test_tables_use_the_redis_store_and_write_back(servers):
    async with Database(servers.redis_url, "faust") as database:
        await database.redis.hset(database.key(0, "sales"), "old", b"1")
        app = PricingApp("faust", database, 1, WorkerStats())
        table, store = app.pricing_tables["sales"], app.stores["sales"]
        assert isinstance(table, faust.Table)
        assert isinstance(store, RedisStore)
        rows = await store.load(0)
        table[0, "new"] = b"2"
        assert dict(table) == {(0, "old"): b"1", (0, "new"): b"2"}
        del table[0, "old"]
        assert rows.pending == {"new": b"2", "old": None}
        assert await database.redis.hgetall(database.key(0, "sales")) == {b"old": b"1"}


async def test_the_agent_hands_a_failure_back_and_lives_on(servers):
    app = PricingApp("faust", Database(servers.redis_url, "faust"), 1, WorkerStats())
    await app.start()
    try:
        for _ in range(2):
            done = asyncio.get_running_loop().create_future()
            await app.submit(Job(SimpleNamespace(apply=lambda *_: 1 / 0), SimpleNamespace(seq=0), None, 0, done))
            assert isinstance(await done, ZeroDivisionError)
    finally:
        await app.stop()
