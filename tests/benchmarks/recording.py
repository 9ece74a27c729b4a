"""Ten million events through `record` and `replay --verify`: speed, and peak memory beside a tenth as many."""

import asyncio
import os
import subprocess
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import msgspec

from sellthrough.sale.events import Arrival, Command, Purchase
from sellthrough.sale.rules.catalog import Catalog
from sellthrough.sale.times import rfc3339, wall_ms
from sellthrough.state.formats import PROGRESS, Progress, dump_json
from sellthrough.streams.entries import Entry, dump_entry
from sellthrough.streams.journal import JournalWriter
from sellthrough.streams.publisher import Publisher
from tests.support.rig import SELLTHROUGH, Rig, own_servers

SECONDS, PER_SECOND = 5_000, 2_000
TERMS = {"stock": 10**7, "buyers": 10**8, "max_price": 100, "offer_ttl": 30, "repeat_window": 30, "cancel_window": 60}


async def fill(cluster, start_ms):
    catalog = Catalog(0)
    async with Publisher(cluster) as publisher:
        journal = JournalWriter(publisher, 0, 0, None)
        empty = {"progress": {PROGRESS: dump_json(Progress(1, {}))}}
        await journal.append(0, "", dump_entry(Entry(start_ms, changes=empty)), snapshot=True)
        for second in range(SECONDS):
            now_ms, first = start_ms + 1_000 * second, second * PER_SECOND
            events = [
                Purchase("hat", f"a{n - 5}")
                if n % 10 == 9
                else Arrival("hat", f"a{n}")
                if n
                else Command("hat", "open", terms=TERMS)
                for n in range(first, first + PER_SECOND)
            ]
            answers = [msgspec.json.encode(catalog.apply(event, now_ms, now_ms)) for event in events]
            catalog.advance(now_ms)
            await journal.append(
                second + 1, "", dump_entry(Entry(now_ms, events, [now_ms] * PER_SECOND, answers, now_ms))
            )


def measure(rig, events, *arguments):
    started = time.monotonic()
    child = subprocess.Popen([*SELLTHROUGH, *map(str, arguments)], env=rig.env)
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    print(
        f"  {events / (time.monotonic() - started):,.0f} events a second, peak {usage.ru_maxrss / 1e3:.0f} MB",
        flush=True,
    )


def main():
    with own_servers() as servers, Rig(servers, servers.folder, partitions=1) as rig:
        start_ms, file = wall_ms(), servers.folder / "sale.jsonl.zst"
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:  # a child's peak memory counts its parent's
            pool.submit(run_fill, rig.cluster, start_ms).result()
        for seconds in (SECONDS // 10, SECONDS):
            measure(rig, seconds * PER_SECOND, "record", file, "--until", rfc3339(start_ms + 1_000 * seconds))
            measure(rig, seconds * PER_SECOND, "replay", file, "--verify")


def run_fill(cluster, start_ms):
    asyncio.run(fill(cluster, start_ms))


if __name__ == "__main__":
    main()
