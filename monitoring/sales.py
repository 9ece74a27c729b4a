"""A sale's metrics. They are read from its committed ledger at each scrape, so a restart loses and repeats nothing."""

from collections.abc import Iterator
from heapq import nlargest
from typing import NamedTuple, get_args

from sellthrough.events import OfferStatus
from sellthrough.ledger import Ledger
from sellthrough.money import to_decimal
from sellthrough.tickets import Outcome

PRICES_SHOWN = 12  # the most offered


class Family(NamedTuple):
    help: str
    labels: tuple[str, ...] = ()  # after `product`
    counter: bool = False


FAMILIES = {
    "stock_remaining": Family("Items not sold."),
    "stock_sold": Family("Items confirmed, less those cancelled."),
    "stock_held": Family("Items reserved by open offers."),
    "open_offers": Family("Offers that are neither answered nor expired."),
    "revenue": Family("Charged less refunded.", ("currency",)),
    "charged": Family("Money charged.", ("currency",), counter=True),
    "refunded": Family("Money refunded.", ("currency",), counter=True),
    "offers": Family("Arrivals answered, without repeats.", ("status",), counter=True),
    "purchases": Family("Purchase events answered, without repeats.", ("status",), counter=True),
    "price": Family("The latest price offered.", ("currency",)),
    "price_offers": Family("Offers at each of the most offered prices.", ("price",), counter=True),
    "price_sales": Family("Offers accepted at each of the most offered prices.", ("price",), counter=True),
}

Sample = tuple[str, tuple[str, ...], int]  # family, labels, value; money is in minor units


def totals(ledger: Ledger) -> Iterator[Sample]:
    """The samples that can be added up over sales."""
    yield "stock_remaining", (), ledger.remaining
    yield "stock_sold", (), ledger.sold
    yield "stock_held", (), ledger.held
    yield "open_offers", (), ledger.open_offers
    for name, minor in (("revenue", ledger.revenue), ("charged", ledger.charged), ("refunded", ledger.refunded)):
        yield name, (ledger.terms.currency,), minor
    # Counters start at zero, so that `rate` sees their first step.
    for status in get_args(OfferStatus):
        if status != "unknown_product":
            yield "offers", (status,), ledger.offers.get(status, 0)
    for status in get_args(Outcome):
        yield "purchases", (status,), ledger.results.get(status, 0)


def details(ledger: Ledger) -> Iterator[Sample]:
    currency = ledger.terms.currency
    if ledger.last_price:
        yield "price", (currency,), ledger.last_price
    for price, tally in nlargest(PRICES_SHOWN, ledger.tallies.items(), key=lambda item: (item[1].offers, item[0])):
        label = (str(to_decimal(price, currency)),)
        yield "price_offers", label, tally.offers
        yield "price_sales", label, tally.sales
