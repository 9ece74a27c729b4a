"""What a place in the group leans on in aiokafka's coordinator: its generation, its task and asking to rejoin."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from sellthrough.kafka.admin import Admin
from sellthrough.kafka.errors import KafkaRefused, RequestFailed
from sellthrough.kafka.membership import Membership


async def eventually(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.02)


@asynccontextmanager
async def member(rig, session_timeout_s=6):
    topics, shares = [rig.cluster.topic("commands")], []

    async def run_only(partitions):
        shares.append(partitions)

    async with Membership(rig.cluster, topics, rig.partitions, session_timeout_s, run_only) as membership:
        running = asyncio.create_task(membership.run())
        try:
            yield membership, shares, running
        finally:
            running.cancel()


async def test_a_second_member_gets_its_share_after_the_first_has_asked_to_rejoin(rig):
    async with member(rig) as (first, first_shares, _):
        await eventually(lambda: not first.is_joining)
        async with member(rig) as (second, second_shares, _), Admin(rig.cluster) as admin:
            await eventually(lambda: not second.is_joining and first.settled.is_set())
            assert second_shares[-2] == set() and second_shares[-1]
            assert sorted([*first_shares[-1], *second_shares[-1]]) == list(range(rig.partitions))
            group = await admin.describe_group()
    assert group.member_hosts == ["127.0.0.1"] * 2 and "Read" in group.rights


async def test_a_member_that_the_group_has_forgotten_gives_up_its_partitions_first(rig):
    async with member(rig) as (membership, shares, _):
        await eventually(lambda: not membership.is_joining)
        shares.clear()
        await membership._client._coordinator._maybe_leave_group()
        await eventually(lambda: len(shares) == 2)
        assert shares == [set(), set(range(rig.partitions))]


async def test_a_member_fails_once_aiokafka_has_stopped_coordinating(rig, monkeypatch):
    async def fail(*_):
        raise ValueError("unexpected")

    async with member(rig) as (membership, _, running):
        await eventually(lambda: not membership.is_joining)
        coordinator = membership._client._coordinator
        monkeypatch.setattr(coordinator, "ensure_active_group", fail)
        coordinator.request_rejoin()
        with pytest.raises(RequestFailed, match="unexpected"):
            await asyncio.wait_for(running, 60)


async def test_a_session_timeout_that_the_brokers_refuse_names_the_flag(rig):
    with pytest.raises(KafkaRefused, match="--session-timeout"):
        async with member(rig, session_timeout_s=3_600) as (_, _, running):
            await asyncio.wait_for(running, 60)
