import asyncio
import time
from types import SimpleNamespace

import pytest

from sellthrough.agent.partition.schema_wait import SchemaWait
from sellthrough.streams.inbox import Batch
from sellthrough.streams.registry.address import RegistryAddress
from sellthrough.streams.registry.schemas import Schemas
from tests.registry.stand_in import frame

WAIT_S = 0.5


class Waiter:
    def __init__(self, registry, **address):
        self._woken = asyncio.Event()
        self._wait = SchemaWait(Schemas(RegistryAddress(registry.url, **address)), WAIT_S, self._woken.set)

    async def seconds_for(self, schema_id):
        """Until a batch is let through, whose one record is long overdue."""
        batch = Batch({"purchases": [SimpleNamespace(value=frame(schema_id), timestamp=1)]}, [1], [0], {})
        inbox, started = SimpleNamespace(take_batch=lambda _: batch), time.monotonic()
        while self._wait.next_batch(inbox) is None:
            self._woken.clear()
            await self._woken.wait()
        assert list(batch.schemas) == [schema_id]
        return time.monotonic() - started


async def test_the_waits_for_a_backlogs_unknown_ids_do_not_add_up(registry):
    waiter = Waiter(registry)
    assert await waiter.seconds_for(1) >= WAIT_S
    await waiter.seconds_for(2)
    assert registry.requests.count("/schemas/ids/2") == 1


@pytest.mark.slow
async def test_a_registry_that_was_away_gets_the_whole_wait_again(registry):
    waiter = Waiter(registry)
    await waiter.seconds_for(1)
    registry.failure = 503, {}
    waiting = asyncio.create_task(waiter.seconds_for(2))
    await asyncio.wait([waiting], timeout=WAIT_S)
    assert not waiting.done()
    registry.failure, back = None, time.monotonic()
    await waiting
    assert time.monotonic() - back >= WAIT_S


@pytest.mark.slow
async def test_a_schema_that_came_late_does_not_cut_short_the_wait_for_another(registry):
    waiter = Waiter(registry)
    asyncio.get_running_loop().call_later(0.1, lambda: registry.add("{}", "JSON", id=1))
    await waiter.seconds_for(1)
    await asyncio.sleep(WAIT_S)
    assert await waiter.seconds_for(2) >= WAIT_S


@pytest.mark.slow
async def test_the_wait_ends_although_every_other_request_fails(registry):
    answer = registry.answer

    def flaky(*request):
        registry.failure = (503, {}) if len(registry.requests) % 2 == 0 else None
        return answer(*request)

    registry.answer = flaky
    assert await asyncio.wait_for(Waiter(registry).seconds_for(1), 30) >= WAIT_S


async def test_a_skipped_schema_is_not_asked_for(registry):
    registry.failure = 403, {}
    await Waiter(registry, skipped=frozenset([900])).seconds_for(900)
    assert not registry.requests
