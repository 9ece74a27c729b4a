"""Prometheus metrics. A sale's figures are read from its committed ledger at each scrape, not counted here."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from sellthrough.events import Event
from sellthrough.ledger import Ledger
from sellthrough.money import to_decimal


@dataclass(frozen=True)
class PartitionFigures:
    partition: int
    ledgers: dict[str, Ledger]
    dead_letters: int
    forwarded: int
    unknown_products: int
    unknown_offers: int


class WorkerStats:
    def __init__(self) -> None:
        self.recoveries: Counter[str] = Counter()
        self.lag: dict[int, int] = {}

    def observe(self, events: Sequence[Event], stamps: Sequence[int], now_ms: int, commit_s: float) -> None:
        pass


class _Collector(Collector):
    def __init__(self, figures: Callable[[], Iterable[PartitionFigures]]) -> None:
        self._figures = figures

    def collect(self) -> Iterator[Metric]:
        stock = GaugeMetricFamily("sellthrough_stock_remaining", "Items not sold.", labels=["product"])
        price = GaugeMetricFamily("sellthrough_price", "The latest price offered.", labels=["product", "currency"])
        revenue = GaugeMetricFamily("sellthrough_revenue", "Charged less refunded.", labels=["product", "currency"])
        offers = CounterMetricFamily("sellthrough_offers", "Arrivals answered.", labels=["product", "status"])
        purchases = CounterMetricFamily("sellthrough_purchases", "Purchase events.", labels=["product", "status"])
        for figures in self._figures():
            for product, ledger in figures.ledgers.items():
                currency = ledger.terms.currency
                stock.add_metric([product], ledger.remaining)
                revenue.add_metric([product, currency], float(to_decimal(ledger.revenue, currency)))
                if ledger.last_price:
                    price.add_metric([product, currency], float(to_decimal(ledger.last_price, currency)))
                for family, counts in ((offers, ledger.offers), (purchases, ledger.results)):
                    for status, count in counts.items():
                        family.add_metric([product, status], count)
        yield from (stock, price, revenue, offers, purchases)


def build_registry(
    stats: WorkerStats, figures: Callable[[], Iterable[PartitionFigures]], ready: Callable[[], bool]
) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_Collector(figures))
    ProcessCollector(registry=registry)
    return registry
