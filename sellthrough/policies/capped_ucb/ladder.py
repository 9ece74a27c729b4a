"""The prices a policy may choose from, in minor units, ascending."""

import math
from functools import lru_cache

import msgspec

from sellthrough.sale import limits
from sellthrough.sale.policy import Slot
from sellthrough.sale.terms import Terms
from sellthrough.sale.terms.price_grid import PriceGrid


class Grid(msgspec.Struct, frozen=True, array_like=True):
    """The prices `anchor·(1+δ)^(i/split)`. It outlives changes of terms, so rungs keep their statistics."""

    anchor: float
    delta: float
    split: int = 1


GRID = Slot("grid", Grid)


@lru_cache(maxsize=1_024)
def _rungs(grid: Grid, allowed: PriceGrid, full: bool) -> tuple[int, ...]:
    low, high = allowed.lowest, allowed.highest
    first, step = grid.anchor, math.log1p(grid.delta) / grid.split
    # The paper's ladder starts at δ·max_price, so it follows a lowered max_price down.
    bottom = max(low, high // limits.LADDER_DEPTH if full else min(first, high * grid.delta))
    start, stop = (math.floor(math.log(price / first) / step + 1e-9) for price in (bottom, high))
    exact = [first * (1 + grid.delta) ** (i / grid.split) for i in range(start, stop + 1)]
    rungs = set(map(allowed.nearest, exact))
    if full or not rungs:
        rungs.add(high)
    return tuple(sorted(rungs)[-limits.LADDER_RUNGS :])


def ladder(terms: Terms, grid: Grid, full: bool) -> tuple[int, ...]:
    """The seller's own prices, or else the grid's, inside the bounds.

    The paper's ladder is δ(1+δ)^i for i = 0, 1, … while that is at most 1. A `full` one has the same
    step, but has rungs at max_price and at the usual price, and carries on below δ.

    >>> ladder(Terms(stock=1, buyers=1, max_price=1000), Grid(anchor=400, delta=0.4), full=False)
    (400, 560, 784)
    """
    if terms.prices:
        return terms.prices_in_bounds
    return _rungs(grid, terms.price_grid, full)


def grid_for(grid: Grid | None, terms: Terms, delta: float, full: bool) -> Grid:
    """The grid for a step of `delta`. One already in use is only ever split, which keeps all its rungs."""
    if grid is None or terms.delta not in (None, grid.delta):
        return Grid(float(terms.usual_price or terms.max_price) if full else terms.max_price * delta, delta)
    split = grid.split
    while math.log1p(grid.delta) / split >= 2 * math.log1p(delta):
        split *= 2
    return Grid(grid.anchor, grid.delta, split)
