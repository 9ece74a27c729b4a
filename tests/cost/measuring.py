"""CPU and counts for each event of a workload, in this process."""

import asyncio
import cProfile
import gc
import json
import os
import sys
import time
from pathlib import Path

from tests.cost.batch_path import BatchPath, events_in
from tests.cost.release import PACKAGE, tune_process
from tests.cost.traffic import workloads

TURNS = 40  # that a workload's timing is cut into
BUDGETS = Path(__file__).with_name("budgets.json")
BUDGET_SCALE = 0.1


def _clear_caches():
    """So that a workload gains nothing from those that ran before it."""
    for name, module in list(sys.modules.items()):
        if name.startswith("sellthrough."):
            for value in list(vars(module).values()):
                if hasattr(type(value), "cache_clear"):
                    value.cache_clear()


def _own_calls(profile):
    """Calls of the package's functions, and theirs of built-in ones. What a library does inside is left out."""
    folder, calls = f"{PACKAGE}{os.sep}", 0
    for function in profile.getstats():
        if getattr(function.code, "co_filename", "").startswith(folder):
            calls += function.callcount
            calls += sum(callee.callcount for callee in function.calls or () if isinstance(callee.code, str))
    return calls


async def count(fetches):
    path = await BatchPath().start()
    _clear_caches()
    with cProfile.Profile() as profile:
        for fetch in fetches:
            await path.answer(fetch)
    path.check(fetches)
    totals = {
        "calls": _own_calls(profile),
        "Redis bytes": path.database.bytes,
        "journal bytes": path.producer.bytes["journal"],
    }
    return {name: round(total / events_in(fetches), 2) for name, total in totals.items()}


async def warm_up():
    """Loads what the worker imports on first use."""
    for traffic in workloads(scale=0.005).values():
        await count(traffic.fetches()[:20])


async def budgeted_counts(name):
    return await count(workloads(BUDGET_SCALE)[name].fetches())


async def write_budgets():
    await warm_up()
    BUDGETS.write_text(json.dumps({name: await budgeted_counts(name) for name in workloads()}, indent=2) + "\n")


def _reply(message):
    """Then waits for its next turn."""
    print(json.dumps(message), flush=True)
    if not sys.stdin.readline():
        sys.exit()


async def _time_in_turns(fetches):
    path, cpu_s = await BatchPath().start(), 0
    _clear_caches()
    gc.collect()
    for turn in range(TURNS):
        _reply(None)
        started_s = time.process_time()
        for fetch in fetches[turn * len(fetches) // TURNS : (turn + 1) * len(fetches) // TURNS]:
            await path.answer(fetch)
        cpu_s += time.process_time() - started_s
    return {"CPU µs": cpu_s * 1e6 / events_in(fetches)}


async def _serve(names):
    await warm_up()
    _reply(str(PACKAGE))
    for name in names:
        fetches = workloads()[name].fetches()
        _reply(await _time_in_turns(fetches))
        _reply(await count(fetches))


def serve(names):
    """Measures these workloads for `make cost`, a step for each line of standard input."""
    tune_process()
    asyncio.run(_serve(names))
