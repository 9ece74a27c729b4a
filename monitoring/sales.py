"""A sale's metrics. They are read from its committed ledger at each scrape, so a restart loses and repeats nothing."""

from bisect import bisect_left
from collections.abc import Iterator
from functools import cache
from heapq import nlargest
from itertools import accumulate
from operator import attrgetter
from typing import NamedTuple, get_args

from sellthrough.sale.events import OfferStatus
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.money import to_decimal
from sellthrough.sale.remembered.offers import Outcome
from sellthrough.sale.summary import share_passed

PRICES_SHOWN = 12  # the most offered


class Family(NamedTuple):
    """The description of one per-product metric: its help text, its labels, and whether it is a counter or a gauge."""

    help: str
    labels: tuple[str, ...] = ()  # after `product`
    counter: bool = False


FAMILIES = {
    "stock_remaining": Family("Items not sold, including those that are held."),
    "stock_sold": Family("Items confirmed, less those cancelled and restocked."),
    "stock_held": Family("Items kept by carts and, with hold, by open offers."),
    "stock_reserved": Family("Items in carts."),
    "stock_returned": Family("Items that came back from earlier sales and were added to the stock.", counter=True),
    "carts": Family("Carts that are not yet bought, freed or expired."),
    "carts_expired": Family("Carts that ran out of time.", counter=True),
    "open_offers": Family("Offers that are neither answered nor expired."),
    "revenue": Family("Charged less refunded.", ("currency",)),
    "charged": Family("Money charged.", ("currency",), counter=True),
    "refunded": Family("Money refunded on this sale's orders.", ("currency",), counter=True),
    "earlier_sales_refunded": Family("All money refunded on the earlier sales that are still kept.", ("currency",)),
    "summed_refunded": Family("Money refunded in the sales that are past the series cap.", ("currency",)),
    "summed_stock_returned": Family("Items that came back to the sales that are past the series cap."),
    "offers": Family("Arrivals answered, without repeats.", ("status",), counter=True),
    "purchases": Family(
        "Attempts decided in this sale, without repeats. A renewal counts as reserved.", ("status",), counter=True
    ),
    "price": Family("The latest price offered.", ("currency",)),
    "price_spread": Family("Points of the spread of all prices offered.", ("currency", "point")),
    "sale_open": Family("1 unless the sale is paused or closed."),
    "sale_progress_ratio": Family("The share that has passed of the time from start to end, or else of the buyers."),
    "stock_planned": Family("Items that an even pace would have sold by now."),
    "price_offers": Family("Offers at each of the most offered prices.", ("price",), counter=True),
    "price_sales": Family(
        "Offers that a buyer reserved, bought or found sold out, at each of the most offered prices.",
        ("price",),
        counter=True,
    ),
}

Series = tuple[str, tuple[str, ...]]  # family and labels
Sample = tuple[str, tuple[str, ...], float]  # family, labels, value; money is in minor units

_COUNTS = {  # by family: its attribute in the ledger
    "stock_remaining": "remaining",
    "stock_sold": "stock.sold",
    "stock_held": "held",
    "stock_reserved": "stock.in_carts",
    "stock_returned": "returned",
    "carts": "carts",
    "carts_expired": "carts_expired",
    "open_offers": "open_offers",
}
_MONEY = ("revenue", "charged", "refunded")
_read_figures = attrgetter(*_COUNTS.values(), *_MONEY)
# All the statuses that a ledger counts.
_NO_OFFERS = {status: 0 for status in get_args(OfferStatus) if status != "unknown_product"}
_NO_RESULTS = dict.fromkeys((*get_args(Outcome), "over_limit"), 0)


def earlier_refunds(ledger: Ledger) -> dict[str, int]:
    """By currency, which can differ from sale to sale. The current one is always there."""
    refunds = {ledger.terms.currency: 0}
    for sale in ledger.earlier_sales:
        refunds[sale.terms.currency] = refunds.get(sale.terms.currency, 0) + sale.refunded
    return refunds


class Totals(NamedTuple):
    """A sale's figures that can be added up over sales. They are bare numbers, since a scrape reads every sale's."""

    currencies: tuple[str, ...]  # the sale's own, then those of earlier sales
    values: tuple[int, ...]  # in the order of `total_series(currencies)`

    def samples(self) -> list[Sample]:
        return [(*series, value) for series, value in zip(total_series(self.currencies), self.values, strict=True)]


@cache
def total_series(currencies: tuple[str, ...]) -> tuple[Series, ...]:
    """Every status is listed, so that its counter starts at zero and `rate` sees its first step."""
    return (
        *((name, ()) for name in _COUNTS),
        *((name, currencies[:1]) for name in _MONEY),
        *(("earlier_sales_refunded", (currency,)) for currency in currencies),
        *(("offers", (status,)) for status in _NO_OFFERS),
        *(("purchases", (status,)) for status in _NO_RESULTS),
    )


def totals(ledger: Ledger) -> Totals:
    refunds = earlier_refunds(ledger)
    offers, results = _NO_OFFERS | ledger.offers, _NO_RESULTS | ledger.results
    return Totals(tuple(refunds), (*_read_figures(ledger), *refunds.values(), *offers.values(), *results.values()))


def _spread(ledger: Ledger) -> Iterator[tuple[str, int]]:
    prices = sorted(ledger.tallies)
    running = list(accumulate(ledger.tallies[price].offers for price in prices))
    for percent in (10, 50, 90) if prices else ():
        yield f"p{percent}", prices[bisect_left(running, running[-1] * percent / 100)]


def details(ledger: Ledger, now_ms: int) -> Iterator[Sample]:
    currency = ledger.terms.currency
    yield "sale_open", (), ledger.status == "open"
    if (progress := share_passed(ledger, now_ms, ledger.seen)) is not None:
        yield "sale_progress_ratio", (), progress
        yield "stock_planned", (), progress * ledger.terms.stock
    for point, price in _spread(ledger):
        yield "price_spread", (currency, point), price
    if ledger.last_price:
        yield "price", (currency,), ledger.last_price
    for price, tally in nlargest(PRICES_SHOWN, ledger.tallies.items(), key=lambda item: (item[1].offers, item[0])):
        label = (str(to_decimal(price, currency)),)
        yield "price_offers", label, tally.offers
        yield "price_sales", label, tally.taken
