"""What `make bench` compares: the runs, their order, and the figure that each pair of them gives."""

from collections.abc import Callable
from typing import NamedTuple

from tests.benchmarks.rivals.kafka_streams.jvm import STORES
from tests.benchmarks.workloads import Plain, Shop, SmallSales

GROUPS = {
    "products": "the pass-through and the worker, at 1, 100 and 10,000 products",
    "streams": "Kafka Streams on either kind of store, at 1, 100 and 10,000 products",
    "rivals": "Quix Streams and textbook Faust",
    "workers": "two workers against one",
    "shop": "a shop's traffic, with buyer ids, carts and a long tail of quiet products",
    "memory": "the worker's memory for each remembered arrival",
    "latency": "waits under a steady stream, and idle CPU",
    "small-sales": "2,000 small sales, whose plans take as long as all the other groups; run only if named",
}
DEFAULT_GROUPS = [group for group in GROUPS if group != "small-sales"]


class Run(NamedTuple):
    contender: str
    workload: Plain | Shop | SmallSales | None = None  # None is the steady stream
    workers: int = 1

    def __str__(self):
        return f"{self.contender}{f' on {self.workers} workers' * (self.workers > 1)}: {self.workload or 'steady'}"


class Comparison(NamedTuple):
    group: str
    label: str
    one: Run
    other: Run
    figure: Callable  # of the two runs' measurements


class Series(NamedTuple):
    """Runs that follow each other, and are compared only with each other, because the machine's speed drifts."""

    runs: list[Run]
    comparisons: list[Comparison]

    def within(self, groups):
        comparisons = [comparison for comparison in self.comparisons if comparison.group in groups]
        needed = {run for comparison in comparisons for run in (comparison.one, comparison.other)}
        return Series([run for run in self.runs if run in needed], comparisons)


def cpu(one, other):
    return one.cpu_us / other.cpu_us


def throughput(one, other):
    return one.per_second / other.per_second


def p99(one, other):
    return one.p99_ms / other.p99_ms


def bytes_an_arrival(large, small):
    """From the growth between two backlogs, so that fixed costs cancel."""
    return 1e6 * (large.worker_mb - small.worker_mb) / (large.arrivals - small.arrivals)


def plain_series(products, events):
    """`capped-ucb` runs in the middle, and the shortest runs next to it."""
    workload, where = Plain(products, events), f"{products:,} product{'s' * (products > 1)}"
    floor, ours, adaptive = (Run(name, workload) for name in ("pass-through", "capped-ucb", "adaptive"))
    on_disk, in_memory = (Run(name, workload) for name in STORES)
    comparisons = [Comparison("products", f"{where}, CPU against the pass-through", ours, floor, cpu)]
    if products == 100:
        comparisons.append(Comparison("products", f"{where}, CPU of adaptive against capped-ucb", adaptive, ours, cpu))
    for rival in (on_disk, in_memory):
        comparisons += [
            Comparison("streams", f"{where}, CPU against {rival.contender}", ours, rival, cpu),
            Comparison("streams", f"{where}, throughput against {rival.contender}", ours, rival, throughput),
        ]
    return Series([on_disk, floor, ours, in_memory, adaptive], comparisons)


def python_rivals_series(events):
    ours, two_workers = Run("capped-ucb", Plain(100, events)), Run("capped-ucb", Plain(100, events), workers=2)
    quix, faust = Run("Quix Streams", Plain(100, events // 10)), Run("textbook Faust", Plain(100, events // 125))
    comparisons = [
        Comparison("rivals", f"100 products, throughput against {rival.contender}", ours, rival, throughput)
        for rival in (quix, faust)
    ]
    comparisons.append(Comparison("workers", "100 products, CPU of two workers against one", two_workers, ours, cpu))
    return Series([faust, quix, ours, two_workers], comparisons)


def shop_series(events):
    """A fifth of the events would last the pass-through too short a time to measure."""
    floor = Run("pass-through", Shop(events))
    ours, adaptive = (Run(policy, Shop(events // 5)) for policy in ("capped-ucb", "adaptive"))
    comparisons = [
        Comparison("shop", "a shop, CPU against the pass-through", ours, floor, cpu),
        Comparison("shop", "a shop, CPU of adaptive against capped-ucb", adaptive, ours, cpu),
    ]
    return Series([floor, ours, adaptive], comparisons)


def small_sales_series(sales):
    ours, adaptive = (Run(policy, SmallSales(sales)) for policy in ("capped-ucb", "adaptive"))
    label = "small sales, CPU of adaptive against capped-ucb"
    return Series([ours, adaptive], [Comparison("small-sales", label, adaptive, ours, cpu)])


def memory_series(events):
    """Of 1,250,000 plain events, a million stay open offers.

    The shop has its hot products alone: the quiet ones' growing ledgers would be counted as the arrivals' memory.
    """
    few, many = (Run("capped-ucb", Plain(1, count)) for count in (events // 8, 10 * events // 8))
    few_buyers, many_buyers = (Run("capped-ucb", Shop(count, quiet_products=0)) for count in (events // 8, events // 2))
    comparisons = [
        Comparison("memory", "CPU with ten times the events and open offers", many, few, cpu),
        Comparison("memory", "bytes for each remembered arrival", many, few, bytes_an_arrival),
        Comparison("memory", "bytes for each remembered arrival of a shop", many_buyers, few_buyers, bytes_an_arrival),
    ]
    return Series([few, many, few_buyers, many_buyers], comparisons)


def latency_series():
    ours, floor, adaptive = map(Run, ("capped-ucb", "pass-through", "adaptive"))
    comparisons = [
        Comparison("latency", f"p99 of {run.contender} against the pass-through", run, floor, p99)
        for run in (ours, adaptive)
    ]
    return Series([ours, floor, adaptive], comparisons)


def series_of(groups, scale):
    """`scale` multiplies the length of every backlog."""
    events = round(scale * 10**6)
    everything = [
        *(plain_series(products, events) for products in (1, 100, 10_000)),
        python_rivals_series(events),
        shop_series(events),
        small_sales_series(max(1, round(scale * 2_000))),
        memory_series(events),
        latency_series(),
    ]
    return [chosen for series in everything if (chosen := series.within(groups)).runs]
