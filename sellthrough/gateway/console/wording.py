"""Figures and statuses, as the console's pages write them."""

import re
from datetime import datetime, tzinfo
from decimal import Decimal

from sellthrough.analysis.wording import counted
from sellthrough.gateway.console.term_fields import FIELDS
from sellthrough.sale.money import amount_text, to_decimal
from sellthrough.sale.times import duration_text, to_datetime

__all__ = ["amount_text", "duration_text"]

# Names without an underscore are ordinary words too, so those count only where a message starts with them.
TERM_NAME = re.compile("|".join(rf"\b{name}\b" if "_" in name else rf"^{name}\b" for name in FIELDS))
GAIN_VERDICTS = {
    "gain": "a likely gain",
    "loss": "a likely loss",
    "same": "no difference",
    "unclear": "could go either way",
}

# Each with its tone, and what it means.
ORDER_STATUSES = {
    "offered": ("Offered", "plain", "The visitor has this price, and has not answered yet."),
    "reserved": ("In a cart", "accent", "A cart keeps the items at this price. They are not paid for yet."),
    "confirmed": ("Bought", "good", "The order stands. Its items and total are what is left after any refunds."),
    "cancelled": ("Refunded", "warn", "The whole order was cancelled."),
    "declined": ("Declined", "plain", "The visitor gave up the offer or its cart."),
    "expired": ("Expired", "plain", "The offer or its cart ran out before it was bought."),
    "sold_out": ("Sold out", "warn", "Others had taken the stock first."),
    "already_bought": ("Bought elsewhere", "good", "The same buyer has this order under another arrival id."),
    "already_reserved": ("In another cart", "accent", "The same buyer has this cart under another arrival id."),
    "all_held": ("No price", "warn", "Open offers and carts kept every item that was left."),
    "not_started": ("No price", "plain", "The sale had not started."),
    "paused": ("No price", "plain", "The sale was paused."),
    "closed": ("No price", "plain", "The sale was closed."),
    "unknown_product": ("No price", "warn", "No sale of this product was open."),
    "stale": ("No price", "warn", "The visit was too old when a worker read it."),
    "overloaded": ("No price", "warn", "The sale was at its limit of open offers."),
}


def in_seller_words(message: str) -> str:
    """With the terms called by their fields' labels."""
    return TERM_NAME.sub(lambda name: f"“{FIELDS[name[0]].label}”", message)


def sentence(message: str) -> str:
    """
    >>> sentence("min_price 50 is above max_price 40")
    '“Lowest price” 50 is above “Highest price” 40.'
    """
    worded = in_seller_words(message)
    return f"{worded[:1].upper()}{worded[1:]}."


def count(number: float, noun: str = "") -> str:
    """
    >>> count(1200), count(1, "item"), count(2.2, "item")
    ('1,200', '1 item', '2 items')
    """
    return counted(round(number), noun) if noun else f"{round(number):,}"


def money(minor: int | None, currency: str) -> str:
    return "–" if minor is None else f"{to_decimal(minor, currency):,}"


def amount(major: str | float | Decimal) -> str:
    return f"{Decimal(str(major)):,}"


def signed(major: str) -> str:
    return f"{Decimal(major):+,}".replace("-", "−") if Decimal(major) else major.lstrip("-")


def percent(share: float, sign: str = "") -> str:
    return f"{share:{sign}.{1 if 0 < abs(share) < 0.1 else 0}%}".replace("-", "−")


def chance(share: float) -> str:
    """An estimate is never certain."""
    return "Over 99%" if share >= 0.995 else "Under 1%" if share < 0.005 else f"{share:.0%}"


def moment(time: int | str | datetime, zone: tzinfo, seconds: bool = False) -> str:
    """From milliseconds since 1970, RFC 3339 text or a `datetime`."""
    if not isinstance(time, datetime):
        time = to_datetime(time) if isinstance(time, int) else datetime.fromisoformat(time)
    local = time.astimezone(zone)
    return f"{local.day} {local:%b %Y, %H:%M}" + (f"{local::%S}" if seconds else "")
