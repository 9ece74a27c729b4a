"""A worker's CPU and memory under arrivals at a steady rate, whose batches are far smaller than a backlog's."""

import random
import time
from typing import NamedTuple

import psutil
from confluent_kafka import Producer

from tests.benchmarks.running import PARTITIONS, answered, cpu_s, running
from tests.benchmarks.workloads import LARGE_SALE, new_id
from tests.support.rig import Rig, own_servers, until

RATES = 100, 1_000, 10_000  # arrivals a second
PRODUCTS = 100
WARM_UP_S, MEASURED_S = 30, 90


class Totals(NamedTuple):
    batches: float
    cpu_s: float
    worker_bytes: int
    redis_bytes: int


def send_arrivals(rig, producer, rng, rate, seconds):
    start, answers_due = time.monotonic(), answered(rig) + rate * seconds
    for number in range(rate * seconds):
        if (early_s := start + number / rate - time.monotonic()) > 0:
            time.sleep(early_s)
        arrival = {"product_id": f"product-{rng.randrange(PRODUCTS)}", "arrival_id": new_id(rng)}
        rig.send("arrivals", arrival, producer=producer)
        producer.poll(0)
    assert time.monotonic() - start < 1.05 * seconds, f"this machine cannot send {rate:,} arrivals a second"
    producer.flush()
    until(lambda: answered(rig) >= answers_due)


def growth_at(servers, rate):
    with Rig(servers, servers.folder, PARTITIONS) as rig, running(rig, "capped-ucb") as (worker,):
        for product in range(PRODUCTS):
            rig.send("commands", {"product_id": f"product-{product}", "action": "open", **LARGE_SALE})
        rig.flush()
        until(lambda: answered(rig) == PRODUCTS)
        producer, rng, totals = Producer(rig.config), random.Random(0), []
        for seconds in (WARM_UP_S, MEASURED_S):
            send_arrivals(rig, producer, rng, rate, seconds)
            batches = worker.metric("sellthrough_commit_duration_seconds_count")
            worker_bytes = psutil.Process(worker.process.pid).memory_info().rss
            totals.append(Totals(batches, cpu_s([worker]), worker_bytes, rig.redis.info()["used_memory"]))
        return Totals(*(after - before for before, after in zip(*totals, strict=True)))


def main():
    print("| arrivals a second | arrivals a batch | % of a core | worker bytes an arrival | Redis bytes an arrival |")
    with own_servers() as servers:
        for rate in RATES:
            growth, arrivals = growth_at(servers, rate), rate * MEASURED_S
            print(
                f"| {rate:,} | {arrivals / growth.batches:.1f} | {100 * growth.cpu_s / MEASURED_S:.0f} "
                f"| {growth.worker_bytes / arrivals:.0f} | {growth.redis_bytes / arrivals:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
