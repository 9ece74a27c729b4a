"""The workloads that are measured, as the Kafka batches that a worker would fetch."""

import json
from collections import Counter, defaultdict
from typing import NamedTuple

from aiokafka.record.default_records import DefaultRecordBatchBuilder

from tests.benchmarks.workloads import Plain, Shop, SmallSalesWithAnEnd
from tests.cost.release import home_partition

PARTITIONS = 8
STARTS_MS = 1_900_000_000_000


class Fetch(NamedTuple):
    """One partition's share of a stretch of events."""

    partition: int
    at_ms: int  # when the stretch ends
    events: Counter[str]  # by topic
    batches: dict[str, bytes]  # by topic


class Traffic(NamedTuple):
    workload: Plain | Shop | SmallSalesWithAnEnd
    policy: str
    events_at_once: int  # over all partitions
    lasts_ms: int

    def fetches(self):
        """The first ones open the sales. The other events are stamped evenly over `lasts_ms`."""
        events, offsets = list(self.workload.generate(self.policy)), Counter()
        openings = [(STARTS_MS, topic, event) for topic, event in events if topic == "commands"]
        visits = events[len(openings) :]
        stamped = [(STARTS_MS + 1 + n * self.lasts_ms // len(visits), *visit) for n, visit in enumerate(visits)]
        size = self.events_at_once
        parts = [openings, *(stamped[start : start + size] for start in range(0, len(stamped), size))]
        return [fetch for part in parts for fetch in _by_partition(part, offsets)]


def _by_partition(events, offsets):
    records, fetches = defaultdict(list), {}
    for at_ms, topic, event in events:
        key = event["product_id"]
        records[home_partition(key, PARTITIONS), topic].append((at_ms, key.encode(), json.dumps(event).encode()))
    for (partition, topic), own in records.items():
        builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, 0, batch_size=2**30)
        for number, record in enumerate(own):
            builder.append(number, *record, [])
        fetch = fetches.setdefault(partition, Fetch(partition, events[-1][0], Counter(), {}))
        fetch.events[topic] = len(own)
        fetch.batches[topic] = offsets[partition, topic].to_bytes(8) + builder.build()[8:]  # as a broker does
        offsets[partition, topic] += len(own)
    return fetches.values()


def workloads(scale=1):
    """By name. `scale` multiplies the events, and the products too where there are many."""

    def scaled(number):
        return max(1, round(number * scale))

    def backlog(workload, policy):
        return Traffic(workload, policy, scaled(20_000), lasts_ms=1_000)

    shop, small_sales = Shop(scaled(20_000), scaled(200)), SmallSalesWithAnEnd(scaled(10), STARTS_MS)
    return {
        "1 product": backlog(Plain(1, scaled(40_000)), "capped-ucb"),
        "100 products": backlog(Plain(100, scaled(60_000)), "capped-ucb"),
        "10,000 products": backlog(Plain(scaled(10_000), scaled(40_000)), "capped-ucb"),
        "shop, capped-ucb": backlog(shop, "capped-ucb"),
        "shop, adaptive": backlog(shop, "adaptive"),
        "small sales with an end": Traffic(small_sales, "adaptive", scaled(100), small_sales.lasts_ms),
        "1,000 a second": Traffic(Plain(100, scaled(3_000)), "capped-ucb", 2, lasts_ms=scaled(3_000)),
    }
