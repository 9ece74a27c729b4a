"""What a sale has learned of its demand: the whole curve with its band, and the counts behind it."""

from dataclasses import dataclass

import numpy as np

from sellthrough.arrays import Floats
from sellthrough.demand.answers import Answers, read_answers
from sellthrough.outlook.estimate import LOW_MIDDLE_HIGH, crowd_and_demand, why_too_early
from sellthrough.sale.ledger import Ledger

_PRICES_ON_CURVE = 14  # more would show the steps in which the curves are computed
_BEYOND_TRIED = 1.15  # how many times higher and lower than the prices offered the curve reaches


@dataclass(frozen=True)
class Curve:
    """At rising prices, the share of visitors who would take the offer, with a 90% interval."""

    prices: Floats
    low: Floats
    middle: Floats
    high: Floats

    def share_at(self, price: float) -> float:
        return float(np.interp(price, self.prices, self.middle))


@dataclass(frozen=True)
class Learned:
    answers: Answers
    curve: Curve | None = None  # None while it is too early to tell
    visitors_to_come: float | None = None


def learned_demand(ledger: Ledger) -> Learned:
    """By the same draws as the outlook's, so the two agree. The ledger is left as it was."""
    answers = read_answers(ledger)
    if why_too_early(answers):
        return Learned(answers)
    crowd, demand = crowd_and_demand(ledger, answers, np.random.default_rng(0), on_system_clock=True)
    tried = [*answers.prices, ledger.last_price or min(answers.prices)]
    span = np.geomspace(max(1, min(tried) / _BEYOND_TRIED), max(tried) * _BEYOND_TRIED, _PRICES_ON_CURVE)
    prices = np.unique(span.round())
    low, middle, high = np.quantile(demand.take_rates(prices.astype(int).tolist()), LOW_MIDDLE_HIGH, axis=0)
    return Learned(answers, Curve(prices, low, middle, high), float(np.median(crowd.to_come)) if crowd else None)
