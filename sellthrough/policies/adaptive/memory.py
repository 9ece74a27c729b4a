"""The saved state of `adaptive`: its plan, and its evidence, which fades so that it can follow demand that moves."""

from math import exp, log

import msgspec

from sellthrough.demand.evidence import Evidence
from sellthrough.sale.policy import Slot

FADING = 0.79  # evidence shrinks by exp(-FADING) over a whole sale, so that a dismissed price is tried again
ALARM = 6.2  # the log-likelihood ratio at which demand is taken to have shifted
KEPT_AFTER_ALARM = 0.0066
PRIOR_ORDERS = 15  # the most that one price of an earlier sale is worth
_SHIFTS = (0.5, 2.0)  # order rates that are tested against the expected one

Counts = dict[int, tuple[float, float]]  # offers and orders, by price


class ShiftTest(msgspec.Struct, array_like=True):
    """A running test that demand has shifted one way, with each price's offers and orders since its score left zero."""

    score: float = 0.0
    since: Counts = msgspec.field(default_factory=dict)


class Memory(msgspec.Struct):
    random: int
    faded: Counts
    absorbed: Counts = msgspec.field(default_factory=dict)  # the evidence as it stood at the last plan
    absorbed_visitors: int = 0
    high: int = 0  # the plan: two prices, and the chance of the lower
    low: int = 0
    low_chance: float = 1.0
    expected: Counts = msgspec.field(default_factory=dict)  # order rates, with their spreads
    shift_tests: tuple[ShiftTest, ShiftTest] = msgspec.field(default_factory=lambda: (ShiftTest(), ShiftTest()))
    shifts: int = 0

    def absorb(self, evidence: Evidence, fading: float = FADING) -> None:
        """Fade what is known, and add what has changed since the last plan."""
        kept = exp(-fading * max(0, evidence.visitors - self.absorbed_visitors) / evidence.buyers_in_all)
        self.absorbed_visitors, news = evidence.visitors, {}
        self.faded = {price: (offers * kept, orders * kept) for price, (offers, orders) in self.faded.items()}
        for price, counts in evidence.prices.items():
            before, now = self.absorbed.get(price, (0, 0)), (round(counts.offers, 3), round(counts.orders, 3))
            if now != before:
                self.absorbed[price], news[price] = now, (now[0] - before[0], now[1] - before[1])
                offers, orders = self.faded.get(price, (0, 0))
                self.faded[price] = max(0, offers + news[price][0]), max(0, orders + news[price][1])
        pending = sum(counts.pending for counts in evidence.prices.values())
        if sum([offers for offers, _ in news.values()]) < 0:  # an outage's or a crawler's offers were taken out
            self.shift_tests = ShiftTest(), ShiftTest()
        # While many answers are outstanding, a surprise more likely means that their delay was misjudged.
        elif pending < 0.05 * evidence.buyers_in_all and evidence.orders_in_carts < 5:
            self._watch_for_shifts({price: change for price, change in news.items() if change[0] >= 0})
        self.faded = {price: (round(offers, 3), round(orders, 3)) for price, (offers, orders) in self.faded.items()}

    def _watch_for_shifts(self, news: Counts) -> None:
        """A CUSUM test each way. On an alarm, little is kept but the evidence that raised it."""
        for shift, test in zip(_SHIFTS, self.shift_tests, strict=True):
            for price, (offers, orders) in sorted(news.items()):
                before = test.since.get(price, (0.0, 0.0))
                test.since[price] = round(before[0] + offers, 3), round(max(0, before[1] + orders), 3)
                if price in self.expected:
                    mean, spread = self.expected[price]
                    doubted = min(0.99, mean + spread) if shift > 1 else max(mean / 4, mean - spread)
                    test.score += orders * log(shift) - offers * log(1 + doubted * (shift - 1))
            if test.score > ALARM:
                for price, (offers, orders) in self.faded.items():
                    recent_offers, recent_orders = test.since.get(price, (0.0, 0.0))
                    self.faded[price] = (
                        recent_offers + KEPT_AFTER_ALARM * max(0, offers - recent_offers),
                        recent_orders + KEPT_AFTER_ALARM * max(0, orders - recent_orders),
                    )
                self.shifts += 1
            if not 0 < test.score <= ALARM:
                test.score, test.since = 0.0, {}


def from_prior(prior: tuple[tuple[int, int, int], ...]) -> Counts:
    """An earlier sale's counts, weighted so that this sale's own soon outweigh them."""
    weights = [min(1, PRIOR_ORDERS / max(1, orders)) for _, _, orders in prior]
    return {
        price: (weight * offers, weight * orders)
        for weight, (price, offers, orders) in zip(weights, prior, strict=True)
    }


MEMORY = Slot("adaptive", Memory)
