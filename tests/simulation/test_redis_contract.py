"""The same steps on the simulation's Redis and on a real one must give the same replies and leave the same keys."""

import secrets
from collections import Counter
from random import Random

import pytest

from sellthrough.state import scripts
from sellthrough.state.claim import Claim, Fenced, Head
from sellthrough.state.database import Database
from sellthrough.state.formats import STORED_NAMES, VERSION
from sellthrough.state.workers import WorkerReport, share_progress
from tests.simulation.redis import MemoryRedis, MemoryRedisClient, at_once

HASHES = ("head", *STORED_NAMES)


@pytest.fixture
async def real(servers):
    async with Database(servers.redis_url, f"contract-{secrets.token_hex(4)}") as database:
        yield database


def claims_on(database):
    claims = [Claim(database, 0), Claim(database, 0)]
    claims[0].owner, claims[1].owner = "first", "second"
    return claims


def random_step(random, token_now):
    """Its name, and a function of a `Claim`. Few tokens and keys, so that stale and repeated calls are common."""
    token, held = random.choice("abc"), random.choice([token_now, token_now, *"abc"])
    rows = {name: {random.choice("xyz"): random.randbytes(3)} for name in random.sample(STORED_NAMES, 2)}
    changes = {name: row | {random.choice("xyz"): None} for name, row in rows.items()}
    head, sizes = Head(random.randrange(9), token, held, random.randbytes(3), None), random.choice(["0 0 0 0", "1"])
    steps = {
        "take": lambda claim: claim.take(2),
        "commit": lambda claim: claim.commit(head, changes),
        "check": lambda claim: claim.check(held),
        "seal": lambda claim: claim.seal(held, head.seq),
        "replace": lambda claim: claim.replace(head, rows),
        # The steps of `replace`, between which another owner may come.
        "clear": lambda claim: claim._run(scripts.CLEAR),
        "fill": lambda claim: claim._run(scripts.FILL, 1, 0, "x", "row", *[0, 0] * (len(STORED_NAMES) - 1)),
        "finish": lambda claim: claim._run(scripts.FINISH, token, head.seq, head.outbox, VERSION, sizes),
    }
    name = random.choice([*steps, "commit", "commit", "take"])
    return name, steps[name]


async def reply_to(step, claim):
    try:
        return await step(claim)
    except Fenced:
        return Fenced


async def test_claims_fare_the_same_in_memory_as_under_the_lua(real, servers):
    server, random, seen = MemoryRedis(lambda: 0), Random(1), Counter()
    in_memory = Database(servers.redis_url, real.key().partition(":")[2])
    in_memory.redis = MemoryRedisClient(server, at_once)
    pairs = list(zip(claims_on(real), claims_on(in_memory), strict=True))
    for number in range(1_500):
        if random.random() < 0.1:
            await real.redis.delete(evicted := real.key(0, random.choice(HASHES)))
            server.hashes.pop(evicted, None)
        name, step = random_step(random, server.hashes[real.key(0, "head")].get(b"token", b"").decode())
        on_redis, on_memory = [await reply_to(step, claim) for claim in random.choice(pairs)]
        assert on_memory == on_redis, f"step {number}, {name}"
        for key in (real.key(0, name) for name in HASHES):
            assert server.hashes[key] == await real.redis.hgetall(key), f"step {number}, {name}"
        assert await in_memory.owners([0]) == await real.owners([0])
        seen[name, on_redis is Fenced] += 1
    assert len(seen) == 15  # each step both accepted and refused, but for `take`

    assert await in_memory.partitions() == await real.partitions() == 2
    for times_ms in ({}, {0: 5, 1: 7}, {1: 6}):
        shared = [await share_progress(it, WorkerReport("w", [], None, 0), times_ms) for it in (real, in_memory)]
        assert shared[0][0] == shared[1][0]


@pytest.mark.parametrize("table", STORED_NAMES)
async def test_a_table_that_is_evicted_while_a_partition_loads_is_not_taken_for_empty(real, table):
    claim = Claim(real, 0)
    await claim.take(1)
    await claim.replace(Head(1, "token", "", b"", None), {name: {"key": b"row"} for name in STORED_NAMES})
    await claim.check("token")
    await real.redis.delete(real.key(0, table))
    with pytest.raises(Fenced):
        await claim.check("token")


async def test_a_rebuild_is_not_mixed_with_the_older_rows_that_a_failover_brings_back(real):
    await (earlier := Claim(real, 0)).take(1)
    await earlier.replace(Head(1, "older", "", b"", None), {name: {"key": b"older"} for name in STORED_NAMES})
    await (claim := Claim(real, 0)).take(1)
    on_replica = {key: await real.redis.hgetall(key) for key in (real.key(0, name) for name in HASHES)}
    run, steps = claim._run, []

    async def fail_over_after_the_first_table(script, *arguments):
        await run(script, *arguments)
        steps.append(script)
        if len(steps) == 2:
            await real.redis.delete(*on_replica)
            for key, fields in on_replica.items():
                await real.redis.hset(key, mapping=fields)

    claim._run = fail_over_after_the_first_table
    with pytest.raises(Fenced):
        await claim.replace(Head(2, "newer", "", b"", None), {name: {"key": b"newer"} for name in STORED_NAMES})
