"""One measured run of one contender: through a backlog, or under a steady stream."""

import asyncio
import json
import logging
import random
import sys
import threading
import time
from collections import defaultdict
from contextlib import contextmanager
from itertools import islice
from typing import NamedTuple

import msgspec
import numpy as np
import psutil
from aiokafka import AIOKafkaProducer
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import OffsetSpec

from agent.auditing import audit
from agent.processes import Child
from agent.settings import Servers
from monitoring import scrape
from sellthrough.times import wall_ms
from tests.support.rig import ROOT, Rig, until

logging.getLogger("aiokafka").setLevel(logging.ERROR)
PARTITIONS = 8
TERMS = {"stock": 10**6, "buyers": 10**7, "max_price": 100, "offer_ttl": 3_600}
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


async def fill(rig, events, merged):
    """100 events a millisecond, sent 2,000 at a time. The rivals' one ordered topic borrows the name `forwarded`."""
    async with AIOKafkaProducer(**rig.cluster.options(), max_batch_size=950_000) as producer:
        numbered, start_ms = enumerate(events), wall_ms() - 60_000
        while chunk := list(islice(numbered, 2_000)):
            batches = defaultdict(producer.create_batch)
            for number, (topic, event) in chunk:
                key, value = event["product_id"], msgspec.json.encode(event)
                for name in (topic, "forwarded")[: 1 + merged]:
                    batch = batches[rig.cluster.topic(name), rig.home(key)]
                    assert batch.append(timestamp=start_ms + number // 100, key=key.encode(), value=value)
            await asyncio.gather(
                *[await producer.send_batch(it, topic, partition=n) for (topic, n), it in batches.items()]
            )


@contextmanager
def running(rig, name, count=1):
    """Yields the processes, once they have started work. `name` is a rival's, or else a policy's."""
    if name in RIVALS:
        log = rig.folder / f"{rig.cluster.prefix}.log"
        children = [Child(name, RIVALS[name](rig.folder / rig.cluster.prefix), log, rig.env)]
    else:
        children = [rig.worker(ready=False) for _ in range(count)]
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
    return sum(found.result().offset for found in rig.admin.list_offsets(asked).values())


def check(rig, name, children):
    if name != "pass-through":  # it decides nothing
        workers = [] if name in RIVALS else [child.http for child in children]
        report = asyncio.run(
            audit(Servers(rig.cluster, rig.servers.redis_url), workers, wait_s=0 if name in RIVALS else 30)
        )
        assert not report.faults.keys() - ({"totals differ from Redis"} if name in RIVALS else set()), report
        assert report.results.keys() <= {"confirmed"}, report


def backlog(servers, name, products, events, workers=1):
    """From the start of work to the last answer. Workers are scraped every five seconds."""
    with Rig(servers, servers.folder, PARTITIONS) as rig:
        policy, merged = "capped-ucb" if name in RIVALS else name, name in ("textbook Faust", "Quix Streams")
        asyncio.run(fill(rig, workload(products, events, policy), merged))
        redis_bytes = rig.redis.info()["used_memory"]
        with running(rig, name, workers) as children:
            # With two workers, the first may have begun before the second joined.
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


def steady(servers, name, rate=2_000, seconds=15, warm_up_s=3, idle_s=10):
    """The median and p99 in ms from an arrival's planned time until its offer is read; then idle CPU in percent."""
    with Rig(servers, servers.folder, PARTITIONS) as rig, running(rig, name) as children:
        rig.send("commands", {"product_id": "hat", "action": "open", "policy": name, **TERMS})
        rig.flush()
        producer = Producer(rig.config | {"linger.ms": 0, "socket.nagle.disable": True})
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
