"""The prices that a sale's terms allow."""

import math
from typing import NamedTuple


class PriceGrid(NamedTuple):
    """Every `step`-th amount from `lowest` to `highest`, in minor units.

    >>> grid = PriceGrid.within(101, 199, step=5)
    >>> grid, grid.nearest(152.4), grid.nearest(1)
    (PriceGrid(lowest=105, highest=195, step=5), 150, 105)
    >>> PriceGrid.within(1_000, 5_000, step=100, ending=99)
    PriceGrid(lowest=1099, highest=4999, step=100)
    """

    lowest: int
    highest: int
    step: int

    @classmethod
    def within(cls, low: int, high: int, step: int, ending: int = 0) -> "PriceGrid":
        return cls(low + (ending - low) % step, high - (high - ending) % step, step)

    @property
    def is_empty(self) -> bool:
        return self.lowest > self.highest

    def between(self, low: float, high: float) -> "PriceGrid":
        low, high = max(low, self.lowest), min(high, self.highest)
        return self.within(math.ceil(low), math.floor(high), self.step, self.lowest)

    def allows(self, price: int) -> bool:
        return self.lowest <= price <= self.highest and (price - self.lowest) % self.step == 0

    def nearest(self, price: float) -> int:
        offset = self.lowest % self.step
        return min(self.highest, max(self.lowest, offset + self.step * round((price - offset) / self.step)))
