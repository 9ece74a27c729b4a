"""Everything /metrics exports."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import get_args

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from sellthrough.monitoring.sales import FAMILIES
from sellthrough.monitoring.series_cap import SeriesCap
from sellthrough.monitoring.stats import BOUNDS_S, StuckCause, WorkerStats
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.money import to_decimal
from sellthrough.sale.times import wall_ms

_PARTITION_COUNTS = {
    "dead_letters": "Records that could not be read.",
    "forwarded": "Records sent on to their product's home partition.",
    "unknown_products": "Arrivals for a product with no sale.",
    "unknown_offers": "Purchase events that named no offer.",
    "purchases_with_ignored_fields": "Purchase events with an unknown field, or unlike the one that they repeat.",
}


@dataclass(frozen=True)
class PartitionFigures:
    """What /metrics shows of one partition: its products' ledgers, and counts of records that reached no sale."""

    partition: int
    ledgers: dict[str, Ledger]
    dead_letters: int
    forwarded: int
    unknown_products: int
    unknown_offers: int
    loaded_ms: int = 0  # when this worker loaded the partition
    purchases_with_ignored_fields: int = 0


def _sale_metrics(partitions: list[PartitionFigures], cap: SeriesCap, now_ms: int) -> Iterable[Metric]:
    families = {
        name: (CounterMetricFamily if family.counter else GaugeMetricFamily)(
            f"sellthrough_{name}", family.help, labels=["product", *family.labels]
        )
        for name, family in FAMILIES.items()
    }
    ledgers = {product: ledger for figures in partitions for product, ledger in figures.ledgers.items()}
    loaded_ms = {product: figures.loaded_ms for figures in partitions for product in figures.ledgers}
    for product, own in cap.samples(ledgers, loaded_ms, now_ms):
        for name, labels, value in own:
            is_money = "currency" in FAMILIES[name].labels
            families[name].add_metric(
                [product, *labels], float(to_decimal(int(value), labels[0])) if is_money else value
            )
    return families.values()


def _stuck_metrics(stats: WorkerStats, partitions: list[int], now_ms: int) -> Iterator[Metric]:
    stuck = GaugeMetricFamily("sellthrough_stuck", "1 while this keeps prices or holds waiting.", labels=["cause"])
    for cause in get_args(StuckCause):
        stuck.add_metric([cause], cause in stats.stuck)
    yield stuck
    delay = GaugeMetricFamily(
        "sellthrough_hold_delay_seconds",
        "How much later than due, with the grace, a hold lapses.",
        labels=["partition"],
    )
    for partition in partitions:
        if partition in stats.read_to_ms:
            delay.add_metric([str(partition)], max(0, now_ms - stats.read_to_ms[partition]) / 1_000)
    yield delay


@dataclass(eq=False)
class _Collector(Collector):
    """Builds a worker's Prometheus metrics afresh at each scrape."""

    stats: WorkerStats
    figures: Callable[[], Iterable[PartitionFigures]]
    ready: Callable[[], bool]
    cap: SeriesCap
    now_ms: Callable[[], int]

    def collect(self) -> Iterator[Metric]:
        partitions, stats = list(self.figures()), self.stats
        yield from _sale_metrics(partitions, self.cap, self.now_ms())
        for name, help in _PARTITION_COUNTS.items():
            counter = CounterMetricFamily(f"sellthrough_{name}", help, labels=["partition"])
            for figures in partitions:
                counter.add_metric([str(figures.partition)], getattr(figures, name))
            yield counter
        lag = GaugeMetricFamily("sellthrough_consumer_lag", "Input records not yet answered.", labels=["partition"])
        for figures in partitions:
            lag.add_metric([str(figures.partition)], stats.lag.get(figures.partition, 0))
        yield lag
        failed = GaugeMetricFamily(  # by partition, so that the series cap hides none
            "sellthrough_failed_policies",
            "Sales that are not closed and whose policy has failed.",
            labels=["partition"],
        )
        for figures in partitions:
            errors = (ledger.status != "closed" for ledger in figures.ledgers.values() if ledger.policy_error)
            failed.add_metric([str(figures.partition)], sum(errors))
        yield failed
        yield from _stuck_metrics(stats, [figures.partition for figures in partitions], self.now_ms())
        offsets = GaugeMetricFamily(
            "sellthrough_clock_offset_seconds", "How far a clock is ahead of the worker's time.", labels=["clock"]
        )
        for name, ahead_ms in stats.clock_offsets_ms.items():
            offsets.add_metric([name], ahead_ms / 1_000)
        yield offsets
        yield CounterMetricFamily(
            "sellthrough_future_timestamps", "Input records stamped by a clock that is ahead.", stats.future_timestamps
        )
        yield GaugeMetricFamily("sellthrough_ready", "1 while /readyz is 200.", self.ready())
        recoveries = CounterMetricFamily("sellthrough_recoveries", "Partitions loaded, by source.", labels=["source"])
        for source, count in stats.recoveries.items():
            recoveries.add_metric([source], count)
        yield recoveries
        for name, help, durations in (
            ("offer_latency", "From an arrival's timestamp until Kafka has its offer.", stats.latency),
            ("commit_duration", "Committing and publishing one batch.", stats.commits),
        ):
            buckets = list(zip([*map(str, BOUNDS_S), "+Inf"], accumulate(durations.counts), strict=True))
            yield HistogramMetricFamily(f"sellthrough_{name}_seconds", help, buckets, durations.sum_s)


def build_registry(
    stats: WorkerStats,
    figures: Callable[[], Iterable[PartitionFigures]],
    ready: Callable[[], bool],
    max_series: int,
    now_ms: Callable[[], int] = wall_ms,
) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_Collector(stats, figures, ready, SeriesCap(max_series), now_ms))
    ProcessCollector(registry=registry)
    return registry
