"""What a sale's visitors have done so far, in the same terms under every policy.

How many items a taken offer brings in the end is counted apart, and assumed not to depend on the price.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from sellthrough.demand.evidence import catch_up, gather_evidence
from sellthrough.demand.forecast import Forecast
from sellthrough.demand.observations import OBSERVATIONS, Cohort, Observations
from sellthrough.sale.ledger import Ledger

MOST_PRICES = 64  # beyond so many, neighbouring prices are counted as one
_NO_STOCK = ("sold_out", "all_held", "overloaded")


class AtPrice(NamedTuple):
    offers: float  # those that have had time to be answered
    taken: int
    pending: float  # the other offers


@dataclass(frozen=True)
class Answers:
    prices: dict[int, AtPrice]  # ascending
    visitors_without_offer: int  # they came when there was no stock for them
    served: int  # of the offers taken, those that found stock
    items_in_carts_to_be_paid: float
    order_size: float  # of a paid order
    kept_share: float  # of the price of the items sold: what was not refunded without taking them back
    offers_discounted: int  # they are not in `prices`
    forecast: Forecast
    cohorts: list[Cohort]  # none under a policy that does not time its visitors

    @property
    def offers(self) -> float:
        return sum(at.offers for at in self.prices.values())

    @property
    def taken(self) -> int:
        return sum(at.taken for at in self.prices.values())

    @property
    def pending(self) -> float:
        return sum(at.pending for at in self.prices.values())

    def items_per_taker(self, items_sold: int) -> float:
        """With the takers who never paid."""
        return (items_sold + self.items_in_carts_to_be_paid + 1) / (self.served + 1)

    @property
    def mean_price(self) -> float:
        """Of the offers taken, or without any, of all."""
        weights = {price: at.taken if self.taken else at.offers + at.pending for price, at in self.prices.items()}
        return sum(price * weight for price, weight in weights.items()) / sum(weights.values())


def read_answers(ledger: Ledger) -> Answers:
    """The ledger is left as it was."""
    without_offer = ledger.seen - sum(tally.offers for tally in ledger.tallies.values())
    forecast, observations = Forecast.of(ledger), OBSERVATIONS.copy_from(ledger.saved)
    observed = observations or Observations.from_tallies(forecast.sale)
    evidence = gather_evidence(forecast, observed, catch_up(forecast, observed))
    pending = {price: at.pending for price, at in evidence.prices.items()} if observations else _half_of_open(ledger)
    still_open = min(1, ledger.open_offers / (sum(pending.values()) or 1))  # offers expire while nobody comes

    prices = {}
    for price, tally in sorted(ledger.tallies.items()):
        offers = max(tally.taken, tally.offers - (observations.at(price).discounted if observations else 0))
        awaited = min(still_open * pending.get(price, 0), offers - tally.taken)
        if offers:
            prices[price] = AtPrice(offers - awaited, tally.taken, awaited)

    taken, paid = sum(at.taken for at in prices.values()), ledger.results.get("confirmed", 0)
    list_price = ledger.sold * sum(price * at.taken for price, at in prices.items()) / max(1, taken)
    least_kept = ledger.revenue / ledger.charged if ledger.charged else 1
    return Answers(
        _pooled(prices),
        max(0, min(without_offer, sum(ledger.offers.get(status, 0) for status in _NO_STOCK))),
        # One buyer can be turned away several times, or be served on a later attempt.
        min(taken, max(taken - ledger.results.get("sold_out", 0), paid + ledger.carts + ledger.carts_expired)),
        evidence.cart_share * ledger.reserved,
        evidence.order_size if observations else max(1, ledger.sold / max(1, paid)),
        min(1, max(least_kept, ledger.revenue / list_price if list_price else 1)),
        sum(counts.discounted for counts in observations.prices.values()) if observations else 0,
        forecast,
        observations.cohorts if observations else [],
    )


def _half_of_open(ledger: Ledger) -> dict[int, float]:
    """For a policy that does not time answers: half the open offers are taken to be too young to count."""
    silent = {price: tally.offers - tally.taken for price, tally in ledger.tallies.items()}
    share = ledger.open_offers / 2 / max(1, sum(silent.values()))
    return {price: share * offers for price, offers in silent.items()}


def _pooled(prices: dict[int, AtPrice]) -> dict[int, AtPrice]:
    """Each band of prices is counted at the one that was offered most."""
    if len(prices) <= MOST_PRICES:
        return prices
    width = math.log(max(prices) / min(prices)) / (MOST_PRICES - 1)
    bands: dict[int, list[int]] = {}
    for price in prices:
        bands.setdefault(int(math.log(price) / width), []).append(price)
    return {
        max(band, key=lambda price: prices[price].offers): AtPrice(
            sum(prices[price].offers for price in band),
            sum(prices[price].taken for price in band),
            sum(prices[price].pending for price in band),
        )
        for band in bands.values()
    }
