"""The adaptive ladder: cells of equal ratio from the top price down, each holding its roundest allowed price."""

import math
from functools import lru_cache
from typing import NamedTuple

from sellthrough.demand.free_curve import STEP, cell_of
from sellthrough.sale.limits import LADDER_DEPTH
from sellthrough.sale.terms import Terms
from sellthrough.sale.terms.price_grid import PriceGrid

_ROUND_UNITS: list[int] = [lead * 10**power for power in range(15, -1, -1) for lead in (5, 1)]


class Rungs(NamedTuple):
    """The prices that the adaptive policy may offer, and how round each is."""

    prices: tuple[int, ...]  # by cell, falling; 0 where a cell has no allowed price
    roundness: tuple[int, ...]  # 0 for a price such as 37, up to 3 for one such as 50

    def cell(self, price: int) -> int:
        return self.prices.index(price) if price in self.prices else cell_of(price, self.prices[0])


def _roundness(price: int) -> int:
    if not price:
        return 0
    price += price % 100 == 99  # 49.99 is as round as 50
    share = next(unit for unit in _ROUND_UNITS if price % unit == 0) / price
    return (share >= 0.045) + (share >= 0.1) + (share >= 0.3)


def _roundest(above: float, at_most: float) -> int:
    return next((price for unit in _ROUND_UNITS if (price := int(at_most) // unit * unit) > above), 0)


@lru_cache(maxsize=1_024)
def _rungs(grid: PriceGrid, own: tuple[int, ...]) -> Rungs:
    high = grid.highest
    allowed = own or (grid.nearest(high // LADDER_DEPTH), high)
    cells: dict[int, int] = {}
    for price in sorted(set(allowed), reverse=True):  # each of the seller's own gets a cell, however close they are
        cells[max(cell_of(price, allowed[-1]), next(reversed(cells), -1) + 1)] = price
    prices = [cells.get(cell, 0) for cell in range(max(cells) + 1)]
    if not own:
        for cell in range(1, len(prices) - 1):
            roundest = _roundest(*(high * math.exp(-STEP * (cell + edge)) for edge in (0.5, -0.5)))
            price = roundest and grid.between(0, max(roundest, grid.lowest)).highest  # 49.99 for 50, never 50.99
            prices[cell] = price if price == roundest or cell_of(price, high) == cell else 0
    return Rungs(tuple(prices), tuple(map(_roundness, prices)))


def rungs_for(terms: Terms) -> Rungs:
    """The cells for these terms.

    >>> rungs_for(Terms(stock=1, buyers=1, max_price=10_300, min_price=8_800)).prices
    (10300, 10000, 9900, 9500, 9400, 9000, 8800)
    """
    return _rungs(terms.price_grid, terms.prices_in_bounds)
