"""Recognising a stretch in which nobody could pay: it has no orders, where other visitors paid as much or more.

Only orders count, so it is all the same whether buyers were silent, declined, dropped carts or had charges fail.
"""

from itertools import groupby
from math import log1p
from operator import attrgetter

from sellthrough.demand.observations import Cohort, Observations, sizes_of
from sellthrough.sale.policy import OfferNews

SURPRISE = 10  # a stretch is no accident if its chance is below e to the minus this
FEWEST_OFFERS = 40
FEWEST_UNPAID = 20  # so many carts and orders in a row, none of them paid, are no accident either


def note_order(observations: Observations, offer: OfferNews, orders: int) -> None:
    """Cohorts can share a millisecond. The order is then split among those that may have made its offer."""
    asked_ms, price = offer.asked_ms, offer.price
    if asked_ms is None:
        return
    counts = [observations.orders_since_plan] if asked_ms >= (observations.planned_ms or 0) else []
    for cohort in reversed(observations.cohorts):
        if cohort.until_ms < asked_ms:
            break
        if cohort.from_ms <= asked_ms and price in cohort.offers and cohort.orders is not None:
            counts.append(cohort.orders)
    for by_price in counts:
        if (count := by_price.pop(price, 0) + orders / len(counts)) > 1e-6:
            by_price[price] = count


def _is_surprising(stretch: list[Cohort], others: list[Cohort]) -> bool:
    """Whether, at some price, the others' orders at or above it are too many for the stretch to have none at or below.

    An offer at half that price counts twice, as it should have sold more readily.
    """
    unsold = sorted((price, count / price) for cohort in stretch for price, count in cohort.offers.items())
    rows = [
        (price, -cohort.orders.get(price, 0), count)
        for cohort in others
        if cohort.orders is not None
        for price, count in cohort.offers.items()
    ]
    offers, orders, weight = 0, 0.0, sum(weight for _, weight in unsold)
    for price, minus_orders, count in sorted(rows, reverse=True):  # at one price, those without orders come first
        while unsold and unsold[-1][0] > price:
            weight -= unsold.pop()[1]
        offers, orders = offers + count, orders - minus_orders
        if unsold and orders * log1p(price * weight / offers) > SURPRISE:
            return True
    return False


def discount_outage(observations: Observations, carts_over_ms: int) -> bool:
    """Take out the offers of an outage that is over. Only later orders show that: before them, demand may have fallen.

    The carts of offers made before `carts_over_ms` have had time to be paid.
    """
    cohorts, end = observations.cohorts, 0
    for orders, group in groupby(cohorts, key=attrgetter("orders")):
        end += len(stretch := list(group))
        if orders != {} or not (later := cohorts[end:]) or sum(sizes_of(stretch)) < FEWEST_OFFERS:
            continue
        unpaid = sum(cohort.taken for cohort in stretch if cohort.until_ms < carts_over_ms)
        has_ended = any(cohort.orders for cohort in later[:-1])  # the newest cohort's charges may yet fail
        if (
            (unpaid >= FEWEST_UNPAID and has_ended)
            or _is_surprising(stretch, later)
            or _is_surprising(stretch, later[1:])
        ):
            observations.discount(stretch)
            return True
    return False


def lowest_price_in_outage(observations: Observations, buyers_left: float, step_down: float) -> float:
    """Where orders have stopped dead, the price falls by one step, and then only as fast as the visitors run out.

    A price that fell freely would give the stock away as soon as buyers could pay again.
    """
    cohorts = observations.cohorts
    start = len(cohorts)
    while start and cohorts[start - 1].orders == {}:
        start -= 1
    earlier, stretch = cohorts[:start], cohorts[start:]
    if not (stretch and earlier and earlier[-1].orders):
        return 0
    if (offers := sum(sizes_of(stretch))) < FEWEST_OFFERS or not _is_surprising(stretch, earlier):
        return 0
    share_left = buyers_left / (buyers_left + offers)
    return min(step_down * share_left * min(earlier[-1].orders), *stretch[0].offers)
