import asyncio
import os

import pytest
from msgspec.structs import replace

from sellthrough.gateway.console.backend import SideProcess
from sellthrough.gateway.console.estimates import Estimates
from sellthrough.gateway.problems import Rejection
from sellthrough.sale.terms.reading import opening_terms
from tests.support.stored import ledger_of

LEDGER = ledger_of(opening_terms({"stock": 5, "buyers": 9, "max_price": 9}), 1, 0)


async def test_an_estimate_is_shared_and_renewed_only_when_old_or_when_the_seller_has_changed_the_sale():
    estimates, made = Estimates(), []

    async def work_out():
        made.append(len(made) + 1)
        return made[-1]

    def get(kept_s=60, **changes):
        return estimates.get("hat", replace(LEDGER, **changes), work_out, kept_s, wait_s=5)

    assert await asyncio.gather(get(), get()) == [1, 1]
    assert [await get(charged=1), await get(kept_s=0), await get(kept_s=0, charged=1)] == [1, 1, 2]
    assert [await get(status="paused"), await get(status="paused", opened_ms=9)] == [3, 4]


async def test_a_page_does_not_wait_for_a_slow_estimate():
    estimates, done = Estimates(), asyncio.Event()
    assert await estimates.get("hat", LEDGER, done.wait, 60, wait_s=0) is None
    done.set()
    assert await estimates.get("hat", LEDGER, done.wait, 60, wait_s=5) is True


@pytest.mark.process
async def test_the_side_process_has_a_low_priority_and_is_replaced_if_it_ends():
    side = SideProcess()
    with pytest.raises(Rejection, match="has ended"):
        await side.run(os._exit, 1)
    assert await side.run(os.nice, 0) > os.nice(0)
    side.stop()
