"""One measured run of one contender: through a backlog, or under a steady stream."""

import asyncio
import json
import logging
import signal
import sys
import threading
import time
from collections import Counter, defaultdict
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
from tests.benchmarks.rivals.kafka_streams.jvm import STORES
from tests.benchmarks.workloads import LARGE_SALE, Plain
from tests.support.rig import ROOT, Rig, until

logging.getLogger("aiokafka").setLevel(logging.ERROR)
PARTITIONS = 8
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
READERS_OF_ONE_TOPIC = {"textbook Faust", "Quix Streams", *STORES}


class Cost(NamedTuple):
    cpu_us: float  # for each event
    per_second: float
    worker_mb: float
    redis_cpu_us: float
    redis_bytes: float
    arrivals: int  # all of which are still remembered at the end


class Waits(NamedTuple):
    median_ms: float
    p99_ms: float
    idle_percent: float  # of a core


def is_worker(name):
    """A contender's name is a rival's, or else that of the worker's policy."""
    return name not in RIVALS and name not in STORES


@cache
def batches_of(workload, policy, merged):
    """The batches, and the number of events for each topic: 100 events a millisecond, 2,000 at a time.

    The rivals' one ordered topic borrows the name `forwarded`.
    """
    numbered, start_ms, chunks, counts = enumerate(workload.generate(policy)), wall_ms() - 60_000, [], Counter()
    while chunk := list(islice(numbered, 2_000)):
        chunks.append(batches := defaultdict(lambda: BatchBuilder(950_000, 0)))
        for number, (topic, event) in chunk:
            counts[topic] += 1
            key, value = event["product_id"], msgspec.json.encode(event)
            for name in (topic, "forwarded")[: 1 + merged]:
                batch = batches[name, home_partition(key, PARTITIONS)]
                assert batch.append(timestamp=start_ms + number // 100, key=key.encode(), value=value)
    return chunks, counts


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
def running(rig, name, count=1, jvm=None, **how):
    """Yields the processes, once they have started work. Kafka Streams runs in the `jvm` given."""
    if jvm:
        with jvm.pricing(rig):
            yield [jvm]
        return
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


def check(rig, name, children, statuses=frozenset()):
    """Audits the run. `statuses` are those that its purchase events may have."""
    if name != "pass-through":  # it decides nothing
        workers = [child.http for child in children] if is_worker(name) else []
        database = Servers(rig.cluster, rig.servers.redis_url).database()
        report = asyncio.run(audit(rig.cluster, database, workers, wait_s=30 if workers else 0))
        assert not report.faults.keys() - (set() if workers else {"totals differ from Redis"}), report
        assert report.results.keys() <= statuses, report


def wait_for_answers(rig, name, children, total):
    """Workers are scraped every five seconds meanwhile. Kafka Streams is done when its last transaction is."""
    scraped = time.monotonic()
    while answered(rig) < total or (name in STORES and children[0].committed(rig) < total):
        children[0].check()
        time.sleep(0.04)
        if is_worker(name) and time.monotonic() - scraped > 5:
            for child in children:
                try:
                    scrape.get(child.http, "/metrics")
                except TimeoutError:
                    print(f"warning: {name} was too busy to answer a scrape", flush=True)
            scraped = time.monotonic()


def work_through(servers, name, workload, workers=1, audited=True, **how):
    """The cost of a backlog, from the start of work to the last answer. `how` starts the contender."""
    with Rig(servers, servers.folder, PARTITIONS) as rig:
        chunks, counts = batches_of(workload, name if is_worker(name) else "capped-ucb", name in READERS_OF_ONE_TOPIC)
        if workers == 1:
            asyncio.run(fill(rig, chunks))
        redis_bytes = rig.redis.info()["used_memory"]
        with running(rig, name, workers, **how) as children:
            if workers > 1:
                fill_frozen(rig, chunks, children)
            count = counts.total() - answered(rig)
            started, cpu, redis_cpu = time.monotonic(), cpu_s(children), cpu_s([servers.redis])
            wait_for_answers(rig, name, children, counts.total())
            cost = Cost(
                1e6 * (cpu_s(children) - cpu) / count,
                count / (time.monotonic() - started),
                psutil.Process(children[0].process.pid).memory_info().rss / 1e6,
                1e6 * (cpu_s([servers.redis]) - redis_cpu) / count,
                (rig.redis.info()["used_memory"] - redis_bytes) / (counts.total() - counts["commands"]),
                counts["arrivals"],
            )
            if audited:
                time.sleep(2 * (name in READERS_OF_ONE_TOPIC))  # the last transaction
                check(rig, name, children, workload.statuses)
        return cost


def backlog(servers, name, products, events, workers=1, **how):
    """The cost of the plain workload."""
    return work_through(servers, name, Plain(products, events), workers, **how)


def steady(servers, name, rate=2_000, seconds=10, warm_up_s=2, idle_s=6, audited=True):
    """The median and p99 in ms from an arrival's planned time until its offer is read; then idle CPU in percent."""
    with Rig(servers, servers.folder, PARTITIONS) as rig, running(rig, name) as children:
        rig.send("commands", {"product_id": "hat", "action": "open", "policy": name, **LARGE_SALE})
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
        if audited:
            check(rig, name, children)
        return Waits(*(1000 * np.percentile(waits[rate * warm_up_s :], [50, 99])).tolist(), idle)
