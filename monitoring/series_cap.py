"""Keeping the number of series about sales under a cap, by summing the sales that do not fit.

A gauge's sum is that of the moment. Sales enter and leave the sum, and Prometheus takes any fall of a counter for a
reset, so a counter's sum is instead all that its sales have added while they were in it.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from sellthrough.monitoring.sales import FAMILIES, Sample, details, earlier_refunds, totals
from sellthrough.sale.ledger import Ledger

Series = tuple[str, tuple[str, ...]]  # family and labels
# Counters that are also wanted as totals, and the gauges that give their sums of the moment.
TOTALS_AS_GAUGES = {"refunded": "summed_refunded", "stock_returned": "summed_stock_returned"}


def _sums(samples: Iterable[Sample]) -> Counter[Series]:
    sums = Counter[Series]()
    for name, labels, value in samples:
        sums[name, labels] += int(value)
        if name in TOTALS_AS_GAUGES:
            sums[TOTALS_AS_GAUGES[name], labels] += int(value)
    return sums


class SeriesCap:
    def __init__(self, most: int) -> None:
        self._most = most
        self._added = Counter[Series]()
        self._last_counts: dict[tuple[str, int], dict[Series, float]] = {}  # by product and the time its sale opened

    def samples(
        self, ledgers: Mapping[str, Ledger], loaded_ms: Mapping[str, int], now_ms: int
    ) -> Iterator[tuple[str, list[Sample]]]:
        """By product. Closed sales, and then the oldest, give way to one sum with no product.

        `loaded_ms` says since when this worker has had each product. What a sale counted before is not its news.
        """
        one_of_each = {tuple(earlier_refunds(ledger)): ledger for ledger in ledgers.values()}
        room = self._most - len(_sums(sample for ledger in one_of_each.values() for sample in totals(ledger)))
        last_counts, self._last_counts, summed = self._last_counts, {}, list[Sample]()
        for product in sorted(ledgers, key=lambda id: (ledgers[id].status == "closed", -ledgers[id].opened_ms, id)):
            ledger = ledgers[product]
            own, sale = list(totals(ledger)), (product, ledger.opened_ms)
            counts = {(name, labels): value for name, labels, value in own if value and FAMILIES[name].counter}
            self._last_counts[sale] = counts
            if room >= 0:
                with_details = [*own, *details(ledger, now_ms)]
                if (room := room - len(with_details)) >= 0:
                    yield product, with_details
                    continue
            summed += own
            before = last_counts.get(sale, {} if ledger.opened_ms >= loaded_ms[product] else counts)
            for series, value in counts.items():
                self._added[series] += max(0, int(value - before.get(series, 0)))
        if summed:
            sums = _sums(summed)
            yield "", [(*series, (self._added if FAMILIES[series[0]].counter else sums)[series]) for series in sums]
