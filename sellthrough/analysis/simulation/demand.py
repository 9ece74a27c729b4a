"""What simulated buyers would pay: named distributions, or a list of real values."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sellthrough.arrays import Floats
from sellthrough.sale import fields

_POPULATION = 100_000

# Each draws values as shares of max_price.
DISTRIBUTIONS: dict[str, Callable[[np.random.Generator, int], Floats]] = {
    "uniform": lambda rng, count: rng.uniform(0, 1, count),
    "normal": lambda rng, count: rng.normal(0.55, 0.15, count),
    "exponential": lambda rng, count: rng.exponential(0.25, count),
    "lognormal": lambda rng, count: rng.lognormal(np.log(0.3), 0.45, count),
    "bimodal": lambda rng, count: rng.normal(rng.choice([0.3, 0.7], count, p=[0.75, 0.25]), 0.07),
    "pareto": lambda rng, count: 0.1 * (1 + rng.pareto(2.0, count)),
}


@dataclass(frozen=True)
class Demand:
    """A population from which buyers are drawn with replacement."""

    name: str
    values: Floats  # ascending
    conversion: float = 1  # the share of visitors who want the item at all; the others would pay nothing

    @classmethod
    def named(cls, name: str, max_price: float) -> "Demand":
        name = fields.choice("distribution", name, tuple(DISTRIBUTIONS))
        shares = DISTRIBUTIONS[name](np.random.default_rng(0), _POPULATION)
        return cls(name, np.sort(np.clip(shares, 0, 1) * max_price))

    def wanted_by(self, conversion: float) -> "Demand":
        return replace(self, conversion=conversion)

    @property
    def ceiling(self) -> int:
        """A whole price that nobody would pay more than."""
        return max(1, math.ceil(self.values[-1]))

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        values = rng.choice(self.values, count)
        return values if self.conversion == 1 else values * (rng.random(count) < self.conversion)

    def sale_rate(self, prices: Floats) -> Floats:
        """The share of buyers who would pay each price."""
        return self.conversion * (1 - np.searchsorted(self.values, prices - 1e-9) / len(self.values))
