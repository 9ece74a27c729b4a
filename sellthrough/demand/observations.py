"""The saved state of a learning policy: what it has seen of buyers, beyond the sale's own tallies."""

import math

import msgspec

from sellthrough.sale.policy import SaleView, Slot


class PriceCounts(msgspec.Struct, array_like=True, gc=False):
    offers: int = 0  # in the price's tally at the last plan
    discounted: int = 0  # of those, the offers that went to a crawler, or were made while nobody could pay
    answered: int = 0
    orders: int = 0
    carts: int = 0  # open now


class Cohort(msgspec.Struct, array_like=True):
    """The offers made between two plans."""

    from_ms: int
    until_ms: int
    offers: dict[int, int]  # by price
    taken: int = 0
    orders: dict[int, float] | None = (
        None  # by price, so {} if it sold nothing; None if an earlier release made the cohort
    )


def sizes_of(cohorts: list[Cohort]) -> list[int]:
    """How many offers each holds. Every plan asks several times, so there is no Python call for each cohort."""
    return [*map(sum, map(dict.values, [cohort.offers for cohort in cohorts]))]


class CartBatch(msgspec.Struct, array_like=True, gc=False):
    """Carts that were opened at about the same time."""

    opened: int = 0
    paid: int = 0


class CartCounts(msgspec.Struct, array_like=True):
    opened: int = 0
    items: int = 0  # in them when they were opened
    paid: int = 0
    young: dict[int, CartBatch] = msgspec.field(default_factory=dict)  # those that may well be paid yet, by time


class Observations(msgspec.Struct, omit_defaults=True):
    prices: dict[int, PriceCounts]
    carts: CartCounts
    cohorts: list[Cohort] = msgspec.field(default_factory=list)  # the recent ones, oldest first
    planned_ms: int | None = None
    taken_since_plan: int = msgspec.field(default=0, name="wanted_since_plan")  # of the offers made since
    answer_times: dict[int, int] = msgspec.field(default_factory=dict)  # counts, by bin
    orders: int = 0
    items: int = 0  # in those orders
    next_plan_at: int = 0  # a count of arrivals
    taken_until_next_plan: int = msgspec.field(default=0, name="sales_until_next_plan")
    orders_since_plan: dict[int, float] = msgspec.field(default_factory=dict, name="sales_since_plan")  # by price
    starts_afresh: bool = False  # the next price may be above the last, though nothing has sold

    @classmethod
    def from_tallies(cls, sale: SaleView) -> "Observations":
        """For a sale that has so far run under another policy, or an earlier release."""
        prices = {
            price: PriceCounts(tally.offers, answered=tally.taken, orders=tally.taken)
            for price, tally in sale.tallies.items()
        }
        return cls(prices, CartCounts(), starts_afresh=bool(prices))

    @property
    def order_size(self) -> float:
        return (1 + self.items + self.carts.items) / (1 + self.orders + self.carts.opened)

    def at(self, price: int) -> PriceCounts:
        counts = self.prices.get(price)
        if counts is None:
            counts = self.prices[price] = PriceCounts()
        return counts

    def discount(self, cohorts: list[Cohort]) -> None:
        """These cohorts' offers say nothing about demand."""
        for cohort in cohorts:
            self.cohorts.remove(cohort)
            for price, offers in cohort.offers.items():
                self.at(price).discounted += offers


OBSERVATIONS = Slot("observations", Observations)


BIN_WIDTH = 0.35  # in the log of 1 + milliseconds
BINS = 71


def note_answer_time(observations: Observations, asked_ms: int, answered_ms: int) -> None:
    place = min(BINS - 1, int(math.log1p(max(0, answered_ms - asked_ms)) / BIN_WIDTH))
    observations.answer_times[place] = observations.answer_times.get(place, 0) + 1
    if observations.planned_ms is None or asked_ms >= observations.planned_ms:
        observations.taken_since_plan += 1
    elif cohort := next((cohort for cohort in reversed(observations.cohorts) if cohort.from_ms <= asked_ms), None):
        cohort.taken += 1
