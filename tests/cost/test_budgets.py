import asyncio
import json

import pytest

from tests.cost.measuring import BUDGETS, budgeted_counts, warm_up
from tests.cost.traffic import workloads

SLACK = 1.03


@pytest.fixture(scope="module")
def budgets():
    asyncio.run(warm_up())
    return json.loads(BUDGETS.read_text())


@pytest.mark.parametrize("workload", workloads())
async def test_an_event_takes_no_more_calls_or_bytes_than_its_budget(workload, budgets):
    counts, budget = await budgeted_counts(workload), budgets[workload]
    over = [f"{counts[name]} {name} against {most}" for name, most in budget.items() if counts[name] > most * SLACK]
    assert not over, f"{', '.join(over)}; if that is meant: make cost COST_FLAGS=--write-budgets"
