"""A worker, a gateway and Redis under a light, steady load with short windows: does anything keep growing?

It fails if the audit does, or if a size's mean over the last third passes that over the middle third by more than its
tolerance. The first third is for the windows to fill, which takes a few minutes.
"""

import argparse
import asyncio
import sys
import time
from statistics import fmean

import aiohttp
import psutil

from sellthrough.agent.settings import Servers
from sellthrough.monitoring import scrape
from sellthrough.monitoring.auditing import audit
from tests.benchmarks.soak_traffic import SoakTraffic
from tests.support.rig import Rig, own_servers

# The journal rises and falls with each snapshot, so its mean is the least steady.
TOLERANCES = {"worker MB": 0.03, "gateway MB": 0.03, "Redis MB": 0.05, "journal records": 0.15}
SAMPLE_EVERY_S, SCRAPE_EVERY_S, PRINT_EVERY_S = 1, 5, 60


def sizes(rig):
    """In the order of the tolerances."""
    processes = (psutil.Process(child.process.pid) for child in (*rig.workers, *rig.gateways))
    return (
        *(process.memory_info().rss / 1e6 for process in processes),
        rig.redis.info()["used_memory"] / 1e6,
        sum(len(rig.span("journal", partition)) for partition in range(rig.partitions)),
    )


def means(samples):
    return dict(zip(TOLERANCES, map(fmean, zip(*samples, strict=True)), strict=True))


async def watch(rig, traffic, seconds):
    """Scrapes and samples for that long, and prints each minute's means."""
    started, samples = time.monotonic(), []
    for second in range(SAMPLE_EVERY_S, seconds + 1, SAMPLE_EVERY_S):
        await asyncio.sleep(started + second - time.monotonic())
        samples.append(await asyncio.to_thread(sizes, rig))
        if second % SCRAPE_EVERY_S == 0:
            for child in (*rig.workers, *rig.gateways):
                await asyncio.to_thread(scrape.get, child.http, "/metrics")
        if second % PRINT_EVERY_S == 0:
            minute = means(samples[-PRINT_EVERY_S // SAMPLE_EVERY_S :])
            said = ", ".join(f"{name} {size:,.2f}" for name, size in minute.items())
            print(f"minute {second // 60}: {said}; {traffic.answers.total():,} events so far", flush=True)
    return samples


async def soak(rig, rate, seconds):
    async with aiohttp.ClientSession(rig.gateways[0].url) as session:
        traffic = SoakTraffic(session, rate, seconds)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(traffic.run())
            samples = await watch(rig, traffic, seconds)
        async with session.get("/v1/products") as response:
            kept = (await response.json())["total"]
    print("answers:", ", ".join(f"{count:,} {status}" for status, count in traffic.answers.most_common()))
    print(f"{traffic.sales_opened:,} sales were opened, and {kept} are not yet forgotten")
    return samples


def grown(samples):
    """Prints the last third against the middle one, and returns the sizes that grew too much."""
    third = len(samples) // 3
    middle, last, too_large = means(samples[-2 * third : -third]), means(samples[-third:]), []
    for name, tolerance in TOLERANCES.items():
        ratio = last[name] / middle[name]
        print(f"{name}: {last[name]:,.2f} against {middle[name]:,.2f}, × {ratio:.3f} (at most {1 + tolerance:.2f})")
        if ratio > 1 + tolerance:
            too_large.append(name)
    return too_large


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--rate", type=int, default=200, help="events a second, roughly")
    given = parser.parse_args()
    with own_servers() as servers, Rig(servers, servers.folder) as rig:
        worker = rig.worker("--snapshot-bytes", "200000", "--journal-keep", "0")
        rig.gateway()
        samples = asyncio.run(soak(rig, given.rate, round(60 * given.minutes)))
        database = Servers(rig.cluster, servers.redis_url).database()
        report = asyncio.run(audit(rig.cluster, database, [worker.http], wait_s=30))
    print(f"the audit of {sum(report.records.values()):,} records", "passed" if report.passed else f"failed: {report}")
    print("the last third against the middle third:")
    if too_large := grown(samples):
        sys.exit(f"grew too much: {', '.join(too_large)}")
    sys.exit(not report.passed)


if __name__ == "__main__":
    main()
