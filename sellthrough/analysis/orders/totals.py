"""Adding up orders and refunds, and comparing each sale's sums with its ledger."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

from sellthrough.analysis.orders.order_book import OrderRow
from sellthrough.sale.ledger import EarlierSale, Ledger
from sellthrough.sale.limits import CLOCK_SLACK_MS

Verdict = Literal[
    "agrees", "still_selling", "differs", "cut", "no_ledger"
]  # "cut": it differs, and retention may be why
SaleId = tuple[str, int]  # the product, and the sale's number


@dataclass
class Totals:
    """Money is in minor units of one currency."""

    orders: int = 0
    refunds: int = 0
    charged: int = 0
    refunded: int = 0

    def add(self, row: OrderRow) -> None:
        if row.is_refund:
            self.refunds += 1
            self.refunded += row.total
        else:
            self.orders += 1
            self.charged += row.total


@dataclass(frozen=True)
class Comparison:
    product_id: str
    sale: int
    verdict: Verdict
    totals: Totals
    ledger: Ledger | EarlierSale | None


def _by_sale(ledgers: Mapping[str, Ledger]) -> dict[SaleId, Ledger | EarlierSale]:
    figures: dict[SaleId, Ledger | EarlierSale] = {}
    for product_id, ledger in ledgers.items():
        figures[product_id, ledger.sale] = ledger
        figures.update({(product_id, earlier.sale): earlier for earlier in ledger.earlier_sales})
    return figures


class LedgerCheck:
    """Compares the rows with ledgers that were read just `before` and just `after` the results' end was fixed.

    Up to release 0.2, a forgotten product numbered its sales from 1 again, so a ledger counts only the rows since
    its sale opened. An earlier sale's ledger does not say when that was, and each of the `openings` with its number is
    tried.
    """

    def __init__(
        self, before: Mapping[str, Ledger], after: Mapping[str, Ledger], openings: Callable[[str, int], list[int]]
    ) -> None:
        self._before, self._after, self._openings = _by_sale(before), _by_sale(after), openings
        self._totals_since: defaultdict[SaleId, dict[int, Totals]] = defaultdict(dict)

    def add(self, row: OrderRow) -> None:
        for since_ms, totals in self._candidates((row.product_id, row.sale)).items():
            if row.at_ms >= since_ms:
                totals.add(row)

    def _candidates(self, sale: SaleId) -> dict[int, Totals]:
        if not (candidates := self._totals_since[sale]):
            ledger = self._after.get(sale)
            starts = [ledger.opened_ms] if isinstance(ledger, Ledger) else [0, *self._openings(*sale)]
            candidates.update({start - slack: Totals() for start in starts for slack in (0, CLOCK_SLACK_MS)})
        return candidates

    def comparisons(self) -> Iterator[Comparison]:
        """One for each sale that has rows, or whose ledger has charged anything."""
        charged = {sale for sale, ledger in self._after.items() if ledger.charged}
        for sale in sorted(charged | self._totals_since.keys()):
            candidates, after = list(self._candidates(sale).values()), self._after.get(sale)
            if after is None:
                yield Comparison(*sale, "no_ledger", candidates[0], None)
                continue
            before = self._before.get(sale)
            least_charged, least_refunded = (before.charged, before.refunded) if before else (0, 0)
            verdict: Verdict = "differs"
            closest = candidates[0]
            for totals in candidates:
                if (totals.charged, totals.refunded) == (after.charged, after.refunded):
                    verdict, closest = "agrees", totals
                    break
                if (
                    least_charged <= totals.charged <= after.charged
                    and least_refunded <= totals.refunded <= after.refunded
                ):
                    verdict, closest = "still_selling", totals
            yield Comparison(*sale, verdict, closest, after)
