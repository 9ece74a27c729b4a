"""Keeping the number of series about sales under a cap, by summing the sales that do not fit.

A gauge's sum is that of the moment. Sales enter and leave the sum, and Prometheus takes any fall of a counter for a
reset, so a counter's sum is instead all that its sales have added while they were in it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from operator import sub

from sellthrough.monitoring.sales import FAMILIES, Sample, Series, Totals, details, total_series, totals
from sellthrough.sale.ledger import Ledger

# Counters that are also wanted as totals, and the gauges that give their sums of the moment.
TOTALS_AS_GAUGES = {"refunded": "summed_refunded", "stock_returned": "summed_stock_returned"}


def _columns(sales: Iterable[Totals]) -> Iterator[tuple[Series, Sequence[int]]]:
    """Each series with its values in all the sales. It comes once for each set of currencies."""
    by_currencies = defaultdict(list)
    for sale in sales:
        by_currencies[sale.currencies].append(sale.values)
    for currencies, rows in by_currencies.items():
        yield from zip(total_series(currencies), zip(*rows, strict=True), strict=True)


def _sums(sales: Iterable[Totals]) -> Counter[Series]:
    sums = Counter[Series]()
    for (name, labels), values in _columns(sales):
        sums[name, labels] += sum(values)
        if name in TOTALS_AS_GAUGES:
            sums[TOTALS_AS_GAUGES[name], labels] += sum(values)
    return sums


class SeriesCap:
    def __init__(self, most: int) -> None:
        self._most = most
        self._added = Counter[Series]()
        self._last_totals: dict[tuple[str, int], Totals] = {}  # by product and the time its sale opened

    def samples(
        self, ledgers: Mapping[str, Ledger], loaded_ms: Mapping[str, int], now_ms: int
    ) -> Iterator[tuple[str, list[Sample]]]:
        """By product. Closed sales, and then the oldest, give way to one sum with no product.

        `loaded_ms` says since when this worker has had each product. What a sale counted before is not its news.
        """
        last_totals = self._last_totals
        self._last_totals = {(product, ledger.opened_ms): totals(ledger) for product, ledger in ledgers.items()}
        one_of_each = {own.currencies: own for own in self._last_totals.values()}
        room, summed, changes = self._most - len(_sums(one_of_each.values())), list[Totals](), list[Totals]()
        for product in sorted(ledgers, key=lambda id: (ledgers[id].status == "closed", -ledgers[id].opened_ms, id)):
            ledger = ledgers[product]
            own, before = self._last_totals[product, ledger.opened_ms], last_totals.get((product, ledger.opened_ms))
            if room >= 0:
                with_details = [*own.samples(), *details(ledger, now_ms)]
                if (room := room - len(with_details)) >= 0:
                    yield product, with_details
                    continue
            summed.append(own)
            if before is None or before.currencies != own.currencies:
                changes += [own] if ledger.opened_ms >= loaded_ms[product] else []
            elif own != before:
                changes.append(Totals(own.currencies, tuple(map(sub, own.values, before.values))))
        for series, steps in _columns(changes):
            if FAMILIES[series[0]].counter:
                self._added[series] += sum(step for step in steps if step > 0)
        if summed:
            sums = _sums(summed)
            yield "", [(*series, (self._added if FAMILIES[series[0]].counter else sums)[series]) for series in sums]
