"""One simulated sale, through the same state machine as the worker's."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from heapq import heappop, heappush

import numpy as np

from sellthrough.analysis.simulation.demand import Floats
from sellthrough.sale.catalog import Catalog
from sellthrough.sale.events import Arrival, Purchase
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.money import minor_per_major
from sellthrough.sale.stored import StoredLedger
from sellthrough.sale.terms import Terms

PATH_POINTS = 500


@dataclass(frozen=True)
class Buyers:
    """A sale's buyers in order of arrival: when each comes, the most each would pay, and how long paying takes.

    Without `waits_s` all answer at once; with it, those who will not pay say nothing.
    """

    times_s: Floats
    values: Floats
    waits_s: Floats | None = None


@dataclass
class Outcome:
    """A simulated sale's final ledger, and samples of its course for charts."""

    ledger: Ledger
    path: list[tuple[float, float | None, int]] = field(default_factory=list)  # seconds, price, stock left

    @property
    def revenue(self) -> float:
        return float(self.ledger.revenue / minor_per_major(self.ledger.terms.currency))


def sell(terms: Terms, buyers: Buyers) -> Outcome:
    """Run one sale. Each buyer buys if the offered price is at most their value."""
    catalog, unit = Catalog(0), minor_per_major(terms.currency)
    sale = catalog.restore_sale("p", StoredLedger(terms, sale=1, opened_ms=0))
    outcome, ledger = Outcome(sale.ledger), sale.ledger
    times_ms: Sequence[int] = np.rint(1000 * buyers.times_s).astype(np.int64).tolist()
    values: Sequence[float] = np.floor(buyers.values * unit + 1e-6).tolist()
    waits_ms = None if buyers.waits_s is None else np.rint(1000 * buyers.waits_s).astype(np.int64).tolist()
    paying: list[tuple[int, int]] = []
    every = max(1, len(values) // PATH_POINTS)

    def pay_until(now_ms: float) -> None:
        while paying and paying[0][0] <= now_ms:
            at_ms, number = heappop(paying)
            catalog.purchase(Purchase("p", str(number)), at_ms)

    for number, (now_ms, value) in enumerate(zip(times_ms, values, strict=True)):
        pay_until(now_ms)
        if not ledger.remaining:
            outcome.path += [(now_ms / 1000, None, 0), (times_ms[-1] / 1000, None, 0)]
            break
        catalog.advance(now_ms)
        catalog.offers.changed.clear()
        price = sale.arrive(Arrival("p", str(number)), now_ms, now_ms).price
        if number % every == 0:
            outcome.path.append((now_ms / 1000, price / unit if price else None, ledger.remaining))
        if price and value >= price:
            heappush(paying, (now_ms + (waits_ms[number] if waits_ms else 0), number))
        elif price and not waits_ms:
            catalog.purchase(Purchase("p", str(number), "decline"), now_ms)
    pay_until(float("inf"))
    return outcome
