"""How far up the ladder is open. An untried rung has the best index of all, so opening one means trying it."""

from itertools import takewhile
from math import sqrt

from sellthrough.demand.evidence import Evidence, opening_price
from sellthrough.sale.terms import Terms

STEP_UP = 1.15  # from a usual price, the ladder opens upwards by this much once orders show that it is needed
ORDERS_TO_STEP_UP = 3
MISSED_ORDERS_TO_CLOSE = 8
MISSED_ORDERS_TO_SKIP_RUNGS = 3
PRICE_PER_PACE = 0.2  # a public price that sells at x times the needed pace may move by a factor of x to this power


def highest_open_price(terms: Terms, evidence: Evidence) -> float:
    """The ladder is open up to the first rung at or above this."""
    needed_rate = min(0.5, evidence.stock / evidence.buyers_left)  # to sell out
    if terms.price_interval_ms is None:
        return _for_a_price_per_visitor(terms, evidence, needed_rate)
    return _for_a_public_price(terms, evidence, max(needed_rate, 1e-9))


def _for_a_price_per_visitor(terms: Terms, evidence: Evidence, needed_rate: float) -> float:
    """A refusal also speaks for higher prices, and an order for trying a little more."""
    falling, orders = sorted(evidence.prices.items(), reverse=True), 0.0
    highest: float = terms.usual_price_on_grid or terms.max_price
    for price, at_price in falling if terms.usual_price else ():
        if (orders := orders + at_price.orders) >= ORDERS_TO_STEP_UP:
            highest = max(highest, STEP_UP * price)
            break
    missed_orders = 0.0
    for price, at_price in reversed(list(takewhile(lambda row: not row[1].orders, falling))):
        missed_orders += (at_price.offers + at_price.pending) * needed_rate
        if missed_orders >= MISSED_ORDERS_TO_CLOSE:
            return min(highest, price)
    return highest


def _for_a_public_price(terms: Terms, evidence: Evidence, needed_rate: float) -> float:
    """Each try takes a whole interval. So stay beside the price that earns most, and skip rungs if it is far off."""

    def earnings(price: int) -> tuple[float, int]:
        at_price = evidence.prices[price]
        return (price - (terms.unsold_value or 0)) * min(needed_rate, at_price.orders / (at_price.offers + 1)), price

    if prices_that_sold := [price for price, at_price in evidence.prices.items() if at_price.orders]:
        best_price = max(prices_that_sold, key=earnings)
        at_best = evidence.prices[best_price]
        if at_best.orders < ORDERS_TO_STEP_UP:
            return best_price
        pace = (at_best.orders - 1) / (at_best.offers + 1) / needed_rate
        return max(best_price + 1, best_price * float(pace**PRICE_PER_PACE))
    highest = opening_price(terms)
    if not terms.usual_price and terms.traffic != "launch":  # too high a start loses time, but too low a one, stock
        highest = sqrt(highest * terms.max_price)
    for price, at_price in evidence.prices.items():
        if (missed_orders := at_price.offers * needed_rate) >= MISSED_ORDERS_TO_SKIP_RUNGS:
            highest = min(highest, price / missed_orders**PRICE_PER_PACE)
    return highest
