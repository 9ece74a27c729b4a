"""One simulated sale, through the same state machine as the worker's."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from heapq import heappop, heappush

import numpy as np
from msgspec.structs import replace

from sellthrough.analysis.simulation.habits import Orders
from sellthrough.arrays import Floats
from sellthrough.errors import SellthroughError
from sellthrough.sale.events import Arrival, Purchase
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.money import minor_per_major
from sellthrough.sale.rules.catalog import Catalog
from sellthrough.sale.terms import Terms

PATH_POINTS = 500


@dataclass(frozen=True)
class Buyers:
    """A sale's buyers in order of arrival: when each comes, the most each would pay, and how long paying takes.

    Without `waits_s` all answer at once; with it, those who will not pay say nothing.
    Without `orders` each wants one item, and uses no cart.
    `deciding_s` passes between the offer and a buyer's first step, which without it follows at once.
    """

    times_s: Floats
    values: Floats
    waits_s: Floats | None = None
    orders: Orders | None = None
    deciding_s: Floats | None = None


@dataclass
class Outcome:
    """A simulated sale's final ledger, and samples of its course for charts."""

    ledger: Ledger
    path: list[tuple[float, float | None, int]] = field(default_factory=list)  # seconds, price, stock left
    items_by_price: Counter[int] = field(default_factory=Counter)  # those that were paid for

    @property
    def revenue(self) -> float:
        return float(self.ledger.revenue / minor_per_major(self.ledger.terms.currency))


def price_range(items_by_price: Mapping[int, int]) -> dict[str, int] | None:
    """None where nothing was sold."""
    if not items_by_price:
        return None
    average = round(sum(price * items for price, items in items_by_price.items()) / sum(items_by_price.values()))
    return {"lowest": min(items_by_price), "average": average, "highest": max(items_by_price)}


def prices_charged(items_by_price: Mapping[int, int], currency: str) -> dict[str, float] | None:
    """Their range, in major units."""
    prices = price_range(items_by_price)
    return {name: price / minor_per_major(currency) for name, price in prices.items()} if prices else None


class _Checkouts:
    """The buyers whom the price suited, from then until they pay. One whose order is refused leaves."""

    def __init__(self, catalog: Catalog, orders: Orders | None) -> None:
        self._catalog, self._orders = catalog, orders
        self.items_by_price: Counter[int] = Counter()
        self._steps: list[tuple[int, int, int]] = []  # when a buyer next acts, which buyer, and when they pay

    def begin(self, number: int, now_ms: int, deciding_ms: int, paying_ms: int) -> None:
        pay_ms = now_ms + deciding_ms + paying_ms
        if not (self._orders and self._orders.reserves[number]):
            heappush(self._steps, (pay_ms, number, pay_ms))
        elif deciding_ms:
            heappush(self._steps, (now_ms + deciding_ms, number, pay_ms))
        else:
            self._reserve(number, now_ms, pay_ms)

    def go_on_until(self, now_ms: float) -> None:
        while self._steps and self._steps[0][0] <= now_ms:
            at_ms, number, pay_ms = heappop(self._steps)
            if at_ms < pay_ms:
                self._reserve(number, at_ms, pay_ms)
            else:
                quantity = int(self._orders.quantities[number]) if self._orders else None
                result = self._catalog.purchase(Purchase("p", str(number), "buy", quantity), at_ms)
                if result.status == "confirmed" and (offer := self._catalog.offers.find("p", str(number))):
                    self.items_by_price[offer.price] += result.quantity or 1

    def _reserve(self, number: int, at_ms: int, pay_ms: int) -> None:
        """A buyer who is still paying when the cart runs out renews it, for as long as the sale allows."""
        assert self._orders
        event = Purchase("p", str(number), "reserve", int(self._orders.quantities[number]), str(at_ms))
        cart = self._catalog.purchase(event, at_ms)
        if cart.expires_at and not self._orders.abandons[number]:
            expires_ms = round(1000 * cart.expires_at.timestamp())
            heappush(self._steps, (min(expires_ms, pay_ms) if expires_ms > at_ms else pay_ms, number, pay_ms))


def at_usual_price(terms: Terms) -> Terms:
    """The sale as its seller would run it without us: at `usual_price`, whatever the rules for our prices."""
    price = terms.usual_price
    assert price
    unruled = replace(terms, prices=None, price_step=None, price_ending=None, max_step=None, unsold_value=None)
    return replace(unruled, policy="fixed", price=price, min_price=price, max_price=price)


def sell(terms: Terms, buyers: Buyers) -> Outcome:
    """Run one sale. Each buyer buys if the offered price is at most their value."""
    catalog, unit = Catalog(0), minor_per_major(terms.currency)
    sale = catalog.restore_sale("p", Ledger.opening(terms))
    checkouts = _Checkouts(catalog, buyers.orders)
    outcome, ledger = Outcome(sale.ledger, items_by_price=checkouts.items_by_price), sale.ledger
    times_ms: Sequence[int] = np.rint(1000 * buyers.times_s).astype(np.int64).tolist()
    values: Sequence[float] = np.floor(buyers.values * unit + 1e-6).tolist()
    waits_ms = None if buyers.waits_s is None else np.rint(1000 * buyers.waits_s).astype(np.int64).tolist()
    every = max(1, len(values) // PATH_POINTS)

    for number, (now_ms, value) in enumerate(zip(times_ms, values, strict=True)):
        checkouts.go_on_until(now_ms)
        if not ledger.remaining:
            outcome.path += [(now_ms / 1000, None, 0), (times_ms[-1] / 1000, None, 0)]
            break
        catalog.advance(now_ms)
        price = sale.arrive(Arrival("p", str(number)), now_ms, now_ms).price
        if number % every == 0:
            outcome.path.append((now_ms / 1000, price / unit if price else None, ledger.remaining))
        if price and value >= price:
            deciding_ms = 0 if buyers.deciding_s is None else round(1000 * buyers.deciding_s[number])
            checkouts.begin(number, now_ms, deciding_ms, waits_ms[number] if waits_ms else 0)
        elif price and not waits_ms:
            catalog.purchase(Purchase("p", str(number), "decline"), now_ms)
    checkouts.go_on_until(float("inf"))
    if ledger.policy_error:  # the usual price's earnings must not pass for the policy's
        raise SellthroughError(ledger.policy_error.rpartition(". The sale ")[0])
    return outcome
