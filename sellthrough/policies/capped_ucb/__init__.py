"""CappedUCB, from Babaioff, Dughmi, Kleinberg and Slivkins, "Dynamic Pricing with Limited Supply" (EC 2012).

Offer the price that could earn most if it were kept for the whole sale. With k items and n buyers:

    I(p) = p · min(k, n · (S(p) + r(p)))        r(p) = α/(N(p)+1) + sqrt(α·S(p)/(N(p)+1))

N(p) counts the offers at p, and S(p) is the share of them that sold (1 while there are none). Ties go
to the higher price.

>>> from sellthrough import Pricer
>>> pricer = Pricer(stock=10, buyers=100, prices=[20, 50])
>>> prices = [str(pricer.offer(buyer, now=600 * buyer).price) for buyer in range(14)]  # nobody pays 50
>>> prices[0], prices[-1]
('50.00', '20.00')
"""

from bisect import bisect_left, bisect_right
from math import cbrt, log

import msgspec

from sellthrough.demand.evidence import Evidence
from sellthrough.demand.forecast import TRAFFIC
from sellthrough.demand.observations import OBSERVATIONS
from sellthrough.policies.capped_ucb.ceiling import highest_open_price
from sellthrough.policies.capped_ucb.index import IndexQueue
from sellthrough.policies.capped_ucb.ladder import GRID, grid_for, ladder
from sellthrough.policies.learning import ForecastingPolicy, LearningPolicy, has_had_a_buyer
from sellthrough.sale.ledger import SavedState
from sellthrough.sale.policy import OfferNews, SaleView, Slot
from sellthrough.sale.terms import Terms

DELTA_OF_A_PUBLIC_PRICE = 0.1  # to try a rung takes a whole price_interval, so there are few


def _ladder_for(terms: Terms, saved: dict[str, SavedState], default_delta: float, full: bool) -> tuple[int, ...]:
    full = full and terms.delta is None
    return ladder(terms, GRID.put(saved, grid_for(GRID.open(saved), terms, terms.delta or default_delta, full)), full)


class PaperCappedUCB(ForecastingPolicy):
    """CappedUCB with the counts, constants and ladder of the proof. Its δ is capped, as it passes 1 for small k."""

    name = "capped-ucb-paper"
    revision = 2
    slots = (TRAFFIC, GRID)
    reads_clock = guards_against_haggling = False

    def start(self, sale: SaleView, terms_before: Terms | None) -> None:
        super().start(sale, terms_before)
        terms, self._tallies = sale.terms, sale.tallies
        buyers = self.forecast.traffic.in_all or self.forecast.buyers_in_all()
        log_buyers = log(max(2, buyers))
        delta = min(0.5, max(0.005, cbrt(log_buyers**2 / max(1, terms.stock))))
        self.ladder = _ladder_for(terms, self.saved, delta, full=False)
        self.alpha = log_buyers if terms.alpha is None else terms.alpha
        self._queue = IndexQueue(self.ladder, self._tallies, self._counts, terms.stock, buyers, self.alpha)

    def on_visit(self, sale: SaleView) -> None:
        if self.forecast.note_visit():
            self.start(sale, None)

    def _counts(self, price: int) -> tuple[float, float]:
        tally = self._tallies.get(price)
        return (tally.offers, tally.taken) if tally else (0, 0)

    def choose_price(self, sale: SaleView) -> int:
        return self._queue.best_price()

    def on_offer(self, sale: SaleView, news: OfferNews) -> None:
        if news.kind == "taken":
            self._queue.recount(news.price)


class IndexPlan(msgspec.Struct, array_like=True):
    """What the index is worked out from until the next plan, beside the counts."""

    stock: float  # k: the orders that are left to sell
    buyers: float  # n: the buyers who are left
    alpha: float
    delta: float
    lowest: float  # of the ladder that is open
    highest: float
    cart_share: float
    answered: dict[int, float]  # the share of a price's offers that have had time to be answered, where it is not all


INDEX_PLAN = Slot("index_plan", IndexPlan)


class CappedUCB(LearningPolicy):
    """CappedUCB for real shops: on what is left of the stock and the buyers, and with counts of real demand alone."""

    name = "capped-ucb"
    revision = 3
    slots = (TRAFFIC, GRID, OBSERVATIONS, INDEX_PLAN)

    def start(self, sale: SaleView, terms_before: Terms | None) -> None:
        super().start(sale, terms_before)
        self._tallies = sale.tallies
        self._queue: IndexQueue | None = None

    def plan(self, sale: SaleView, evidence: Evidence) -> None:
        terms, stock = sale.terms, max(1, sale.terms.stock / evidence.order_size)
        fine_delta = max(0.015, 0.07 / cbrt(stock))
        # A usual price is outgrown one rung at a time, and each rung must earn its own orders, so its rungs are fewer.
        delta = max(fine_delta, min(0.08, 0.5 / cbrt(stock))) if terms.usual_price else fine_delta
        if terms.price_interval_ms is not None:  # with room for rounding, so that max_step reaches the next rung
            delta = max(delta, min(DELTA_OF_A_PUBLIC_PRICE, 0.95 * (terms.max_step or 1)))
        rungs = _ladder_for(terms, self.saved, delta, full=True)
        # Each rung tried costs about α/k of the buyers, so more stock or fewer rungs afford more optimism.
        top_step = log(rungs[-1] / rungs[-2]) if len(rungs) > 1 else 0
        coarseness = max(top_step, delta) / fine_delta
        alpha = min(0.12, coarseness * min(0.03, 0.003 * cbrt(stock))) * log(max(2, evidence.buyers_in_all))
        answered = {
            price: round((at.offers + 1) / (at.offers + at.pending + 1), 3)
            for price, at in evidence.prices.items()
            if at.pending
        }
        coming = sum(
            at.orders / answered[price] - at.orders
            for price, at in sorted(evidence.prices.items())
            if at.pending and answered[price]
        )
        plan = IndexPlan(
            round(max(1, evidence.stock - coming), 2),
            evidence.buyers_left,
            alpha if terms.alpha is None else terms.alpha,
            delta,
            evidence.lowest_price,
            highest_open_price(terms, evidence),
            evidence.cart_share,
            answered,
        )
        INDEX_PLAN.put(self.saved, plan)
        self._queue = None

    def _counts(self, price: int) -> tuple[float, float]:
        tally, counts = self._tallies.get(price), self.observations.prices.get(price)
        if tally is None or counts is None:
            return tally.offers if tally else 0, 0
        orders = counts.orders + self._plan.cart_share * counts.carts
        return max(tally.offers - counts.discounted, counts.orders), orders / max(
            0.001, self._plan.answered.get(price, 1)
        )

    def choose_price(self, sale: SaleView) -> int:
        if sale.buyers_seen >= self.observations.next_plan_at:
            self.plan_anew(sale)
        if self._queue is None:
            plan = INDEX_PLAN.open(self.saved)
            assert plan is not None
            self._plan, rungs = plan, _ladder_for(sale.terms, self.saved, plan.delta, full=True)
            if limit := self.take_price_limit(sale):
                rungs = rungs[: bisect_right(rungs, limit)] or (limit,)
            first = max(0, bisect_right(rungs, plan.lowest) - 1)
            self.ladder = rungs[first : max(first, bisect_left(rungs, plan.highest)) + 1]
            tried = [price for price in sale.tallies if self._counts(price)[0]]
            self._queue = IndexQueue(
                self.ladder,
                tried,
                self._counts,
                plan.stock,
                plan.buyers,
                plan.alpha,
                sale.terms.unsold_value or 0,
                only_down=not has_had_a_buyer(sale),
            )
        return self._queue.best_price()

    def on_offer(self, sale: SaleView, news: OfferNews) -> None:
        super().on_offer(sale, news)
        if self._queue and news.kind not in ("taken", "refused"):
            self._queue.recount(news.price)
