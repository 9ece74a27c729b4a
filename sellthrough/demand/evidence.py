"""What the answers so far say about each price, allowing for the answers that are still to come."""

import math
from dataclasses import dataclass
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from sellthrough.demand.carts import age_carts, share_of_open_carts_to_be_paid
from sellthrough.demand.crawlers import discount_bursts
from sellthrough.demand.forecast import Forecast
from sellthrough.demand.observations import Cohort, Observations
from sellthrough.demand.outages import FEWEST_OFFERS, discount_outage, lowest_price_in_outage
from sellthrough.sale.policy import SaleView
from sellthrough.sale.terms import Terms

MOST_COHORTS = 24
# How far each forecast is moved towards the lowest. By the time that a crowd proves small, its buyers have gone.
CAUTION = 0.3
OPENING_SHARE = 0.38  # of max_price, a bound that sellers set generously: it stands in for a usual price
STEP_DOWN = 0.72  # the lowest price on offer, as a share of the lowest that buyers have had time to answer


class PriceEvidence(NamedTuple):
    offers: float  # those that have had time to be answered; a young one counts in part
    orders: float  # with the open carts that will be paid
    pending: float  # the rest of the offers


@dataclass
class Evidence:
    prices: dict[int, PriceEvidence]
    stock: float  # in orders of the usual size, less the open carts that will be paid
    order_size: float
    cart_share: float  # of the open carts, those that will be paid
    orders_in_carts: float
    visitors: int  # so far
    buyers_left: float
    scenarios: list[float]  # of the buyers left, equally likely
    lowest_price: float  # to offer until more answers are in

    @property
    def buyers_in_all(self) -> float:
        return self.visitors + self.buyers_left

    @property
    def visitors_until_next_plan(self) -> int:
        """Few at first, when each answer is news, and at the end, when the pace decides; some 50 to 80 plans a sale."""
        in_all = self.buyers_in_all
        early, late = max(min(256, in_all / 1_000 + 1), self.visitors / 4), max(self.buyers_left / 5, in_all / 1_000)
        return int(max(1, min(early, in_all / 40, late)))


def catch_up(forecast: Forecast, observations: Observations) -> list[float]:
    """Close the cohort of offers since the last call, and take out crawlers and outages. It changes what it is given.

    Returns, for each cohort, the share of its buyers who would have answered by now.
    """
    from sellthrough.demand.delay_model import shares_answered  # with numpy, which only plans need

    terms, now_ms = forecast.sale.terms, forecast.sale.now_ms
    _close_cohort(forecast.sale, observations, now_ms)
    age_carts(observations, terms.cart_lasts_ms, now_ms)
    buyers = forecast.traffic.in_all or forecast.buyers_in_all()
    rate_to_sell_out = min(0.5, max(1, terms.stock) / observations.order_size / buyers)
    answered = shares_answered(observations, terms.offer_ttl_ms, now_ms, rate_to_sell_out)
    if discount_bursts(forecast, observations, answered) or discount_outage(observations, now_ms - terms.cart_lasts_ms):
        answered = shares_answered(observations, terms.offer_ttl_ms, now_ms, rate_to_sell_out)
    return answered


def gather_evidence(forecast: Forecast, observations: Observations, answered: list[float]) -> Evidence:
    """It only reads. `answered` is from `catch_up`."""
    sale, order_size = forecast.sale, observations.order_size
    too_young: dict[int, float] = dict.fromkeys(observations.prices, 0)
    for cohort, share in zip(observations.cohorts, answered, strict=True):
        for price, offers in cohort.offers.items() if share < 1 else ():
            too_young[price] += offers * (1 - share)
    cart_share = share_of_open_carts_to_be_paid(observations)

    prices = {}
    for price, counts in observations.prices.items():
        offers, orders = (
            max(counts.offers - counts.discounted, counts.orders),
            counts.orders + cart_share * counts.carts,
        )
        pending = max(0, min(too_young[price], offers - counts.answered))
        prices[price] = PriceEvidence(offers - pending, orders, pending)
    buyers_left = forecast.scenarios()
    scenarios = [count * (buyers_left[0] / count) ** CAUTION for count in buyers_left]
    stock, left = (sale.stock_remaining - cart_share * sale.reserved) / order_size, median(scenarios)
    lowest_price = max(
        _lowest_price(sale.terms, prices, min(0.5, stock / left)), lowest_price_in_outage(observations, left, STEP_DOWN)
    )
    in_carts, visitors = cart_share * sale.carts, forecast.visitors
    return Evidence(prices, stock, order_size, cart_share, in_carts, visitors, left, scenarios, lowest_price)


def end_silence(sale: SaleView, observations: Observations, asked_ms: int | None) -> None:
    """An offer of that time is ordered. If it ends a long silence, as after an outage, the cohort is closed there."""
    cohorts, from_ms = observations.cohorts, observations.planned_ms
    if from_ms is None or asked_ms is None or observations.orders_since_plan or (cohorts and cohorts[-1].orders != {}):
        return
    share = (asked_ms - 1 - from_ms) / max(1, sale.now_ms - from_ms)  # of the offers since, if they came evenly
    offers = sum(tally.offers - observations.at(price).offers for price, tally in sale.tallies.items())
    if share * offers >= FEWEST_OFFERS:
        _close_cohort(sale, observations, asked_ms - 1, min(1, share))


def _close_cohort(sale: SaleView, observations: Observations, now_ms: int, share: float = 1) -> None:
    offers, cohorts = {}, observations.cohorts
    for price, tally in sale.tallies.items():
        counts = observations.at(price)
        if tally.offers > counts.offers and (count := int(share * (tally.offers - counts.offers))):
            offers[price], counts.offers = count, counts.offers + count
    from_ms = now_ms if observations.planned_ms is None else observations.planned_ms
    if offers:
        cohorts.append(Cohort(from_ms, now_ms, offers, observations.taken_since_plan, observations.orders_since_plan))
    observations.planned_ms, observations.taken_since_plan, observations.orders_since_plan = now_ms, 0, {}
    if len(cohorts) > MOST_COHORTS:
        may_show_outage = {} in (cohorts[0].orders, cohorts[-2].orders)
        if not may_show_outage and now_ms - cohorts[0].until_ms >= sale.terms.offer_ttl_ms:
            del cohorts[0]
        else:  # join the two whose ages differ least
            spreads = [
                (newer.until_ms - older.from_ms) / (1 + now_ms - older.from_ms)
                for older, newer in pairwise(cohorts[:-1])
            ]
            place = spreads.index(min(spreads))
            older, newer = cohorts[place], cohorts.pop(place + 1)
            older.until_ms, older.taken = newer.until_ms, older.taken + newer.taken
            for price, count in newer.offers.items():
                older.offers[price] = older.offers.get(price, 0) + count
                if older.orders is not None and newer.orders and price in newer.orders:
                    older.orders[price] = older.orders.get(price, 0) + newer.orders[price]


def opening_price(terms: Terms) -> float:
    """The usual price, or what stands in for it."""
    middle_of_bounds = math.sqrt((terms.prices_in_bounds or [terms.floor])[0] * terms.max_price)
    return terms.usual_price_on_grid or max(OPENING_SHARE * terms.max_price, middle_of_bounds)


def _lowest_price(terms: Terms, prices: dict[int, PriceEvidence], needed_rate: float) -> float:
    """Silence alone takes the price no lower than the opening one."""
    lowest, offers = opening_price(terms), 0.0
    for price in sorted(prices):
        counts = prices[price]
        offers += counts.offers * (counts.offers / (counts.offers + counts.pending or 1)) ** 2
        if offers * needed_rate >= 0.3:
            return min(lowest, STEP_DOWN * price)
    return lowest
