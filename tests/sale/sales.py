"""Small sales at one fixed price, so that every amount in a test can be worked out on paper."""

import pytest

from sellthrough import InvalidInput, Pricer
from sellthrough.sale.catalog import Catalog
from sellthrough.sale.events import Arrival, Command, Purchase

TERMS = {"stock": 2, "policy": "fixed", "price": "19.99", "offer_ttl": 10, "repeat_window": 20, "cancel_window": 100}


def pricer(**terms):
    return Pricer(**TERMS | terms)


def opened(**terms):
    """A catalog in which product "p" went on sale at time 0."""
    catalog = Catalog(0)
    assert command(catalog, "open", **TERMS | terms).status == "applied"
    return catalog


def command(catalog, action, now_ms=0, command_id=None, **terms):
    return catalog.apply(Command("p", action, command_id, terms), now_ms, now_ms)


def arrive(catalog, arrival_id, now_ms=0, buyer_id=None):
    return catalog.apply(Arrival("p", arrival_id, buyer_id), now_ms, now_ms)


def answer(catalog, arrival_id, now_ms=0, action="buy"):
    return catalog.apply(Purchase("p", arrival_id, action), now_ms, now_ms)


def refusal(call, *args, **keywords):
    """The message with which the call is refused."""
    with pytest.raises(InvalidInput) as raised:
        call(*args, **keywords)
    return str(raised.value)
