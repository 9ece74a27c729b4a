"""Equally likely demand curves, given a sale's answers so far."""

from collections.abc import Sequence

import numpy as np

from sellthrough.arrays import Floats
from sellthrough.demand.answers import Answers
from sellthrough.demand.smooth_curves import likely_curves


class Demand:
    """One of the smooth curves that `adaptive` prices on, for each play of the sale.

    Those curves' heights come in coarse steps, which serves for choosing a price but not for counting buyers.
    So each keeps its shape, and its height is drawn afresh from the offers taken in all.
    """

    def __init__(
        self, answers: Answers, usual_price: int | None, orders_per_visitor: float, rng: np.random.Generator, plays: int
    ) -> None:
        counts = {price: (at.offers, float(at.taken)) for price, at in answers.prices.items()}
        self._curves = likely_curves(counts, usual_price or round(answers.mean_price), [orders_per_visitor], plays)
        offers = np.array([at.offers for at in answers.prices.values()])
        on_curve = self._curves.order_rates(list(counts)) @ offers / answers.offers
        self._heights = rng.beta(answers.taken + 0.5, answers.offers - answers.taken + 0.5, plays) / on_curve

    def take_rates(self, prices: Sequence[int]) -> Floats:
        """Play, price: the share of visitors who would take the offer."""
        rates: Floats = np.clip(self._curves.order_rates(prices) * self._heights[:, None], 1e-12, 1 - 1e-9)
        return rates
