"""The seller's rules for how a price may move, which hold whatever the policy would like."""

import math
from bisect import bisect_right

from sellthrough.errors import InvalidInput
from sellthrough.sale.money import to_decimal
from sellthrough.sale.terms import Terms
from sellthrough.sale.terms.price_grid import PriceGrid


def allows(terms: Terms, price: int) -> bool:
    if not terms.prices:
        return terms.price_grid.allows(price)
    return terms.floor <= price <= terms.max_price and terms.prices[bisect_right(terms.prices, price) - 1] == price


def nearest_allowed(terms: Terms, wanted: int, last_price: int | None) -> int:
    """The allowed price nearest to the wanted one that is within `max_step` of the last.

    A last price that the seller has since ruled out binds nothing.
    """
    low, high = 0.0, math.inf
    if terms.max_step is not None and last_price is not None and terms.floor <= last_price <= terms.max_price:
        low, high = last_price * (1 - terms.max_step) - 1e-9, last_price * (1 + terms.max_step) + 1e-9
    if terms.prices_in_bounds:
        reachable = [price for price in terms.prices_in_bounds if low <= price <= high] or terms.prices_in_bounds
        return min(reachable, key=lambda price: (abs(price - wanted), -price))
    grid = terms.price_grid
    reachable_grid = grid.between(low, high)
    if reachable_grid.is_empty:
        return grid.nearest(wanted)
    price = reachable_grid.nearest(wanted)
    return price if last_price is None or low <= wanted <= high else _round_price_short_of(price, last_price, grid)


def fixed_price(terms: Terms) -> int:
    """What the policy `fixed` charges: `price`, or without it the usual price, or else the highest allowed."""
    return terms.price or nearest_allowed(terms, terms.usual_price or terms.max_price, None)


def possible_prices(terms: Terms) -> tuple[int, ...]:
    """The only prices that can be offered, or nothing if the policy may choose any."""
    return (fixed_price(terms),) if terms.is_fixed else terms.prices_in_bounds


def lowest_within_max_step(terms: Terms) -> int:
    """From any lower price, `max_step` would not allow even the smallest move up."""
    grid = terms.price_grid
    return min(grid.highest, grid.between(grid.step / (terms.max_step or math.inf) - 1e-9, math.inf).lowest)


def check_price_can_move(terms: Terms, present_price: int) -> None:
    """Refuse terms under which `max_step` would hold the price where it is for good."""
    lowest = lowest_within_max_step(terms)
    if terms.max_step and not terms.prices and terms.price_grid.lowest <= present_price < lowest:
        present, needed = (to_decimal(price, terms.currency) for price in (present_price, lowest))
        raise InvalidInput(
            f"max_step {terms.max_step:g} does not allow a move from the present price {present} to the next allowed "
            f"one; raise max_step, or raise min_price to {needed}"
        )


def _round_price_short_of(furthest: int, last_price: int, grid: PriceGrid) -> int:
    """The roundest price in the last quarter of a move, so that prices on the way to another come up again.

    >>> _round_price_short_of(3_993, 3_630, PriceGrid(1, 10_000, step=1))
    3950
    """
    for unit in (digit * 10**power for power in reversed(range(len(str(furthest)))) for digit in (5, 1)):
        price = furthest - furthest % (unit if furthest > last_price else -unit)
        if 4 * abs(price - furthest) <= abs(furthest - last_price) and grid.allows(price):
            return int(price)
    return furthest
