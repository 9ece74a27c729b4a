"""One measured run of one contender: through a backlog, or under a steady stream."""

import asyncio
import json
import logging
import random
import signal
import sys
import threading
import time
from collections import defaultdict
from contextlib import contextmanager
from functools import cache
from itertools import chain, islice
from typing import NamedTuple

import msgspec
import numpy as np
import psutil
from aiokafka.producer.message_accumulator import BatchBuilder
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import OffsetSpec

from sellthrough.agent.settings import Servers
from sellthrough.client.cluster import home_partition
from sellthrough.local.processes import Child
from sellthrough.monitoring import scrape
from sellthrough.monitoring.auditing import audit
from sellthrough.sale.times import wall_ms
from sellthrough.streams.publisher import Publisher
from tests.support.rig import ROOT, Rig, until

logging.getLogger("aiokafka").setLevel(logging.ERROR)
PARTITIONS = 8
TERMS = {"stock": 10**6, "buyers": 10**7, "max_price": 100, "offer_ttl": 86_400}
RIVALS = {
    "pass-through": lambda _: [sys.executable, "-m", "tests.benchmarks.rivals.passthrough"],
    "textbook Faust": lambda folder: [
        sys.executable,
        "-m",
        "tests.benchmarks.rivals.textbook",
        f"--datadir={folder}",
        "worker",
    ],
    "Quix Streams": lambda folder: [ROOT / ".venv-quix/bin/python", "-m", "tests.benchmarks.rivals.quix", folder],
}


class Cost(NamedTuple):
    cpu_us: float  # for each event
    per_second: float
    worker_mb: float
    redis_cpu_us: float
    redis_bytes: float


def workload(products, events, policy):
    """Every tenth event buys an offer made shortly before, whatever its price. Ids are as long as a UUID."""
    rng, recent = random.Random(0), []
    for number in range(products):
        yield "commands", {"product_id": f"product-{number}", "action": "open", "policy": policy, **TERMS}
    for number in range(events):
        if number % 10 == 9:
            yield "purchases", recent[0] | {"action": "buy"}
            recent.clear()
        else:
            recent.append(
                {"product_id": f"product-{rng.randrange(products)}", "arrival_id": f"{rng.getrandbits(128):032x}"}
            )
            yield "arrivals", recent[-1]


@cache
def batches_of(products, events, policy, merged):
    """100 events a millisecond, 2,000 at a time. The rivals' one ordered topic borrows the name `forwarded`."""
    numbered, start_ms, chunks = enumerate(workload(products, events, policy)), wall_ms() - 60_000, []
    while chunk := list(islice(numbered, 2_000)):
        chunks.append(batches := defaultdict(lambda: BatchBuilder(950_000, 0)))
        for number, (topic, event) in chunk:
            key, value = event["product_id"], msgspec.json.encode(event)
            for name in (topic, "forwarded")[: 1 + merged]:
                batch = batches[name, home_partition(key, PARTITIONS)]
                assert batch.append(timestamp=start_ms + number // 100, key=key.encode(), value=value)
    return chunks


async def fill(rig, chunks):
    async with Publisher(rig.cluster) as publisher:
        for start in range(0, len(chunks), 10):
            sends = defaultdict(list)
            for place, batch in chain.from_iterable(chunk.items() for chunk in chunks[start : start + 10]):
                sends[place].append(batch)
            await asyncio.gather(*(publisher.send(*place, batches) for place, batches in sends.items()))


def fill_frozen(rig, chunks, workers):
    """So that a backlog meets workers that have already shared out the partitions."""
    until(lambda: all(scrape.is_ready(it.http) and it.metric("sellthrough_consumer_lag") is not None for it in workers))
    time.sleep(1)
    for worker in workers:
        worker.process.send_signal(signal.SIGSTOP)
    asyncio.run(fill(rig, chunks))
    for worker in workers:
        worker.process.send_signal(signal.SIGCONT)


@contextmanager
def running(rig, name, count=1, **how):
    """Yields the processes, once they have started work. `name` is a rival's, or else a policy's."""
    if name in RIVALS:
        log = rig.folder / f"{rig.cluster.prefix}.log"
        children = [Child(name, RIVALS[name](rig.folder / rig.cluster.prefix), log, rig.env)]
    else:
        children = [rig.worker(ready=False, **how) for _ in range(count)]
    try:
        for child in children:
            until(lambda it=child: it.check() or "pricing partitions" in it.log.read_text(), 90)
        yield children
    finally:
        for child in children:
            child.kill()


def cpu_s(children):
    return sum(sum(psutil.Process(child.process.pid).cpu_times()[:2]) for child in children)


def answered(rig):
    topics = (rig.cluster.topic(name) for name in ("offers", "results"))
    asked = {TopicPartition(topic, n): OffsetSpec.latest() for topic in topics for n in range(PARTITIONS)}
    return sum(future.result().offset for future in rig.admin.list_offsets(asked).values())


def check(rig, name, children):
    if name != "pass-through":  # it decides nothing
        workers = [] if name in RIVALS else [child.http for child in children]
        report = asyncio.run(
            audit(
                rig.cluster,
                Servers(rig.cluster, rig.servers.redis_url).database(),
                workers,
                wait_s=0 if name in RIVALS else 30,
            )
        )
        assert not report.faults.keys() - ({"totals differ from Redis"} if name in RIVALS else set()), report
        assert report.results.keys() <= {"confirmed"}, report


def backlog(servers, name, products, events, workers=1, **how):
    """From the start of work to the last answer. Workers are scraped every five seconds. `how` starts them."""
    with Rig(servers, servers.folder, PARTITIONS) as rig:
        policy, merged = "capped-ucb" if name in RIVALS else name, name in ("textbook Faust", "Quix Streams")
        chunks = batches_of(products, events, policy, merged)
        if workers == 1:
            asyncio.run(fill(rig, chunks))
        redis_bytes = rig.redis.info()["used_memory"]
        with running(rig, name, workers, **how) as children:
            if workers > 1:
                fill_frozen(rig, chunks, children)
            done = answered(rig)
            started, cpu, redis_cpu, scraped = (
                time.monotonic(),
                cpu_s(children),
                cpu_s([servers.redis]),
                time.monotonic(),
            )
            while answered(rig) < events + products:
                children[0].check()
                time.sleep(0.04)
                if name not in RIVALS and time.monotonic() - scraped > 5:
                    scraped = time.monotonic()
                    for child in children:
                        scrape.get(child.http, "/metrics")
            count = events + products - done
            cost = Cost(
                1e6 * (cpu_s(children) - cpu) / count,
                count / (time.monotonic() - started),
                psutil.Process(children[0].process.pid).memory_info().rss / 1e6,
                1e6 * (cpu_s([servers.redis]) - redis_cpu) / count,
                (rig.redis.info()["used_memory"] - redis_bytes) / events,
            )
            time.sleep(2 * merged)  # the last transaction
            check(rig, name, children)
        return cost


def steady(servers, name, rate=2_000, seconds=10, warm_up_s=2, idle_s=6):
    """The median and p99 in ms from an arrival's planned time until its offer is read; then idle CPU in percent."""
    with Rig(servers, servers.folder, PARTITIONS) as rig, running(rig, name) as children:
        rig.send("commands", {"product_id": "hat", "action": "open", "policy": name, **TERMS})
        rig.flush()
        # With a request for every record, the sender's own queue at the broker would be what is measured.
        producer = Producer(rig.config | {"linger.ms": 0, "max.in.flight": 1, "socket.nagle.disable": True})
        consumer = Consumer(rig.config | {"group.id": "unused", "socket.nagle.disable": True})
        consumer.assign([TopicPartition(rig.cluster.topic("offers"), rig.home("hat"), 0)])
        total, start, waits = rate * (warm_up_s + seconds), time.monotonic() + 1, []

        def send():
            for number in range(total):
                time.sleep(max(0, start + number / rate - time.monotonic()))
                rig.send("arrivals", {"product_id": "hat", "arrival_id": str(number)}, producer=producer)
                producer.poll(0)

        threading.Thread(target=send, daemon=True).start()
        while len(waits) < total:
            message = consumer.poll(30)
            waits.append(time.monotonic() - start - int(json.loads(message.value())["arrival_id"]) / rate)
        consumer.close()
        time.sleep(2)
        cpu = cpu_s(children)
        time.sleep(idle_s)
        idle = 100 * (cpu_s(children) - cpu) / idle_s
        check(rig, name, children)
        return *(1000 * np.percentile(waits[rate * warm_up_s :], [50, 99])).tolist(), idle
