"""A sale's metrics. They are read from its committed ledger at each scrape, so a restart loses and repeats nothing."""

from bisect import bisect_left
from collections.abc import Iterator
from heapq import nlargest
from itertools import accumulate
from typing import NamedTuple, get_args

from sellthrough.sale.events import OfferStatus
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.money import to_decimal
from sellthrough.sale.offers import Outcome
from sellthrough.sale.pace import share_passed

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

Sample = tuple[str, tuple[str, ...], float]  # family, labels, value; money is in minor units


def earlier_refunds(ledger: Ledger) -> dict[str, int]:
    """By currency, which can differ from sale to sale. The current one is always there."""
    refunds = {ledger.terms.currency: 0}
    for sale in ledger.earlier_sales:
        refunds[sale.terms.currency] = refunds.get(sale.terms.currency, 0) + sale.refunded
    return refunds


def totals(ledger: Ledger) -> Iterator[Sample]:
    """The samples that can be added up over sales."""
    yield "stock_remaining", (), ledger.remaining
    yield "stock_sold", (), ledger.sold
    yield "stock_held", (), ledger.held
    yield "stock_reserved", (), ledger.reserved
    yield "stock_returned", (), ledger.returned
    yield "carts", (), ledger.carts
    yield "carts_expired", (), ledger.carts_expired
    yield "open_offers", (), ledger.open_offers
    for name, minor in (("revenue", ledger.revenue), ("charged", ledger.charged), ("refunded", ledger.refunded)):
        yield name, (ledger.terms.currency,), minor
    for currency, minor in earlier_refunds(ledger).items():
        yield "earlier_sales_refunded", (currency,), minor
    # Counters start at zero, so that `rate` sees their first step.
    for status in get_args(OfferStatus):
        if status != "unknown_product":
            yield "offers", (status,), ledger.offers.get(status, 0)
    for status in (*get_args(Outcome), "over_limit"):  # the ledger counts no other
        yield "purchases", (status,), ledger.results.get(status, 0)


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
        yield "price_sales", label, tally.sales
