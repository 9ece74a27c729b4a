"""What other policies would have earned from a recorded sale's buyers.

Each draw takes one falling demand curve that fits the recorded answers, gives each buyer a value from it
that agrees with what that buyer did, and runs the policies on the recorded arrivals.
"""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec.structs import replace

from sellthrough.analysis.backtest.history import History
from sellthrough.analysis.simulation.demand import Demand
from sellthrough.analysis.simulation.habits import Orders
from sellthrough.analysis.simulation.selling import Buyers, Outcome, prices_charged, sell
from sellthrough.arrays import Floats
from sellthrough.demand.free_curve import STEP, cell_of, draw_curves
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.money import decimals, minor_per_major
from sellthrough.sale.terms import Terms

NEAR = 1.05  # prices within this ratio count as about the same
WIDEST_GAP = 1.3  # between two tried prices, for those inside to count as tried
MOST_UNTRIED = 0.2  # of a policy's offers or revenue, for an estimate to be given


def has_one_price(history: History) -> bool:
    tried = list(history.evidence())
    return not tried or tried[-1] <= NEAR * tried[0]


def _untried_share(ledger: Ledger, tried: Sequence[int]) -> float:
    """The share of a run's offers, or of its revenue if that is larger, at prices that the recording never tried."""

    def is_tried(price: int) -> bool:
        index = bisect_left(tried, price)
        neighbours = tried[max(0, index - 1) : index + 1]
        if any(abs(math.log(price / neighbour)) <= STEP for neighbour in neighbours):
            return True
        return len(neighbours) == 2 and neighbours[1] <= WIDEST_GAP * neighbours[0]

    def share(amounts: Mapping[int, float]) -> float:
        return sum(amounts[price] for price in untried) / max(1, sum(amounts.values()))

    untried = [price for price in ledger.tallies if not is_tried(price)]
    offers = {price: tally.offers for price, tally in ledger.tallies.items()}
    revenue = {price: price * tally.taken for price, tally in ledger.tallies.items()}
    return max(share(offers), share(revenue))


class _BuyerSampler:
    """Draws values for the recorded buyers, in minor units, that agree with what each of them did."""

    def __init__(self, history: History, top: int, draws: int, rng: np.random.Generator) -> None:
        visits, evidence = history.visits, history.evidence()
        self._rng, self._top, self.tried = rng, top, list(evidence)
        self._unit = minor_per_major(history.terms.currency)
        self.start_ms = visits[0].at_ms
        self._times_s = np.maximum.accumulate([(visit.at_ms - self.start_ms) / 1000 for visit in visits])
        self._shown = np.array([visit.price for visit in visits], float)
        self._wanted = np.array([visit.wanted for visit in visits])
        self._waits_s = np.array([history.wait_ms(visit) / 1000 for visit in visits if visit.wanted])
        declined = sum(visit.answered_ms is not None and not visit.wanted for visit in visits)
        self._all_answer = not len(self._waits_s) or 2 * declined > np.sum(self._shown > 0) - len(self._waits_s)
        self._quantities = np.array([visit.quantity for visit in visits])
        self._reserved = np.array([visit.cart is not None for visit in visits])
        self._had_cart = np.array([visit.cart in ("paid", "unpaid") for visit in visits])
        self._unpaid = np.array([visit.cart == "unpaid" for visit in visits])

        # Each knot of the curve lies at its cell's mean tried price, or else at the cell's middle.
        cells = {price: cell_of(price, top) for price in evidence}
        self._knots = top * np.exp(-STEP * np.arange(max(cells.values()) + 120))
        for cell in set(cells.values()):
            inside = [price for price in cells if cells[price] == cell]
            self._knots[cell] = np.average(inside, weights=[evidence[price][0] for price in inside])
        seen = tuple((cells[price], offers, sales) for price, (offers, sales) in evidence.items())
        curves = draw_curves(len(self._knots), seen, len(self._waits_s) / len(visits), draws, rng)
        self._curves = curves + 1e-12 * np.arange(len(self._knots))  # strictly rising, so that each has an inverse

    def values(self, draw: int) -> Floats:
        curve, shown, wanted = self._curves[draw], self._shown, self._wanted
        would_pay = np.where(shown > 0, np.interp(-shown, -self._knots, curve), 0)
        ranks = self._rng.uniform(np.where(wanted, 0, would_pay), np.where(wanted, would_pay, 1))
        values: Floats = np.floor(np.interp(ranks, curve, self._knots, left=self._top, right=0))
        return np.clip(values, np.where(wanted, shown, 0), np.where(wanted | (shown == 0), np.inf, shown - 1))

    def extremes(self, values: Floats) -> tuple[Floats, Floats]:
        """The lowest and the highest values that would give the same answers at every tried price."""
        index = np.searchsorted(self.tried, values, side="right")
        return np.array([0, *self.tried], float)[index], np.array([*self.tried, self._top + 1], float)[index] - 1

    def buyers(self, values: Floats) -> Buyers:
        waits_s = None
        if not self._all_answer:
            waits_s = self._rng.choice(self._waits_s, len(values))
            waits_s[self._wanted] = self._waits_s
        return Buyers(self._times_s, values / self._unit, waits_s, self._orders())

    def _orders(self) -> Orders | None:
        """Each recorded order stays its buyer's. Every other buyer would order like one of those, drawn at random."""
        if not self._reserved.any() and self._quantities.max() == 1:
            return None
        count = len(self._wanted)
        like = np.where(self._wanted, np.arange(count), self._rng.choice(np.flatnonzero(self._wanted), count))
        unpaid_share = self._unpaid.sum() / max(1, self._had_cart.sum())
        abandons = np.where(self._had_cart, self._unpaid, self._rng.random(count) < unpaid_share)
        return Orders(self._quantities[like], self._reserved[like], abandons & self._reserved[like])

    def fitted(self) -> Demand:
        ranks = np.linspace(1, 0, 5_000)
        return Demand("fitted", np.interp(ranks, self._curves.mean(0), self._knots, right=0) / self._unit)


@dataclass(frozen=True)
class Backtest:
    """One sale's figures, each policy's first run, and the mean of the drawn demand curves."""

    figures: dict[str, Any]  # as `--json` prints them
    examples: dict[str, Outcome]
    fitted: Demand


def backtest(
    history: History, policies: Mapping[str, Terms], draws: int, seed: int, on_run: Callable[[], None] = lambda: None
) -> Backtest:
    """Estimate each policy's revenue, with a 90% interval. The history must hold at least one offer."""
    currency, offers = history.terms.currency, sum(bool(visit.price) for visit in history.visits)
    places, top = decimals(currency), max(*history.evidence(), *(terms.max_price for terms in policies.values()))
    sampler = _BuyerSampler(history, top, draws, np.random.default_rng(seed))
    rows = []
    examples: dict[str, Outcome] = {}
    for name, terms in policies.items():
        if terms.ends_at_ms is not None:
            terms = replace(terms, ends_at_ms=terms.ends_at_ms - sampler.start_ms)
        if terms.starts_at_ms is not None:
            terms = replace(terms, starts_at_ms=terms.starts_at_ms - sampler.start_ms)

        def run(draw: int, values: Floats, terms: Terms = terms) -> Outcome:
            return sell(replace(terms, seed=draw), sampler.buyers(values))

        revenues, shares, items_by_price = [], [], Counter[int]()
        for draw in range(draws):
            outcome = run(draw, sampler.values(draw))
            examples.setdefault(name, outcome)
            revenues.append(outcome.revenue)
            items_by_price.update(outcome.items_by_price)
            shares.append(_untried_share(outcome.ledger, sampler.tried))
            on_run()
        # Weibull's plotting positions give a further draw the stated chance of falling inside.
        low, high = np.quantile(revenues, [0.05, 0.95], method="weibull").tolist()
        needs_bounds = float(np.mean(shares)) > MOST_UNTRIED
        if needs_bounds:
            for draw in range(min(draws, 20)):
                extremes = [run(draw, values).revenue for values in sampler.extremes(sampler.values(draw))]
                low, high = min(low, *extremes), max(high, *extremes)
        rows.append(
            {
                "policy": name,
                "kind": "bounds" if needs_bounds else "estimate",
                "revenue": None if needs_bounds else round(float(np.mean(revenues)), places),
                "low": round(low, places),
                "high": round(high, places),
                "untried_share": round(float(np.mean(shares)), 3),
                "prices_charged": prices_charged(items_by_price, currency),
            }
        )
    paid = Counter[int]()
    for visit in history.visits:
        if visit.charged:
            paid[visit.charged // visit.quantity] += visit.quantity
    figures = {
        "product_id": history.product_id,
        "currency": currency,
        "stock": next(iter(policies.values())).stock,
        "arrivals": len(history.visits),
        "offers": offers,
        "order_sizes": dict(sorted(Counter(visit.quantity for visit in history.visits if visit.wanted).items())),
        "items_sold": history.items_sold(),
        "unpaid_carts": sum(visit.cart == "unpaid" for visit in history.visits),
        "lowest_tried": sampler.tried[0] / 10**places,
        "highest_tried": sampler.tried[-1] / 10**places,
        "actual_revenue": history.charged / 10**places,
        "actual_prices_charged": prices_charged(paid, currency),
        "seconds": max(visit.at_ms - sampler.start_ms for visit in history.visits) / 1000,
        "policies": rows,
    }
    return Backtest(figures, examples, sampler.fitted())
