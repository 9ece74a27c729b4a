"""The prices that a sale's terms allow."""

from typing import NamedTuple


class PriceGrid(NamedTuple):
    """Every `step`-th amount from `lowest` to `highest`, in minor units. It is empty if `lowest` is the greater.

    >>> grid = PriceGrid.within(101, 199, step=5)
    >>> grid, grid.nearest(152.4), grid.nearest(1)
    (PriceGrid(lowest=105, highest=195, step=5), 150, 105)
    """

    lowest: int
    highest: int
    step: int

    @classmethod
    def within(cls, low: int, high: int, step: int) -> "PriceGrid":
        return cls(low + -low % step, high - high % step, step)

    def allows(self, price: int) -> bool:
        return self.lowest <= price <= self.highest and (price - self.lowest) % self.step == 0

    def nearest(self, price: float) -> int:
        offset = self.lowest % self.step
        return min(self.highest, max(self.lowest, offset + self.step * round((price - offset) / self.step)))
