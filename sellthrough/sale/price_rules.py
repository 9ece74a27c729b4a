"""The seller's rules for how a price may move, which hold whatever the policy would like."""

import math

from sellthrough.sale.terms import Terms


def allows(terms: Terms, price: int) -> bool:
    return price in terms.prices_in_bounds if terms.prices else terms.price_grid.allows(price)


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
    if terms.max_step is not None and last_price is not None:  # from lower down, not even one step up would be allowed
        low = max(low, min(grid.step / terms.max_step, last_price))
    reachable_grid = grid.between(low, high)
    return (grid if reachable_grid.is_empty else reachable_grid).nearest(wanted)
