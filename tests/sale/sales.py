"""Small sales at one fixed price, so that every amount in a test can be worked out on paper."""

import pytest

from sellthrough import InvalidInput, Pricer
from sellthrough.analysis.replay.older_rules import RecordedCatalog
from sellthrough.sale.events import Arrival, Command, Purchase
from sellthrough.sale.revisions import RULES_REVISION
from sellthrough.sale.rules.catalog import Catalog
from tests.support.stored import Stored

TERMS = {"stock": 2, "policy": "fixed", "price": "19.99", "offer_ttl": 10, "repeat_window": 20, "cancel_window": 100}


def pricer(**terms):
    return Pricer(**TERMS | terms)


def opened(**terms):
    """A catalog in which product "p" went on sale at time 0."""
    catalog = Catalog(0)
    assert command(catalog, "open", **TERMS | terms).status == "applied"
    return catalog


def under_revision(rules, **terms):
    """The same, as a replay of a recording under that revision of the rules."""
    catalog = RecordedCatalog()
    catalog.revisions["rules"] = rules or RULES_REVISION
    assert command(catalog, "open", **TERMS | terms).status == "applied"
    return catalog


def on_sale(**terms):
    """The same, in a catalog that can be saved and loaded."""
    stored = Stored()
    assert command(stored.catalog, "open", **TERMS | terms).status == "applied"
    return stored


def restarted(stored, now_ms=0):
    stored.catalog.advance(now_ms)
    stored.save(now_ms)
    stored.load()
    return stored.catalog


def command(catalog, action, now_ms=0, command_id=None, **terms):
    return catalog.apply(Command("p", action, command_id, terms), now_ms, now_ms)


def arrive(catalog, arrival_id, now_ms=0, buyer_id=None):
    return catalog.apply(Arrival("p", arrival_id, buyer_id), now_ms, now_ms)


def answer(catalog, arrival_id, now_ms=0, action="buy", **details):
    return catalog.apply(Purchase("p", arrival_id, action, **details), now_ms, now_ms)


def refusal(call, *args, **keywords):
    """The message with which the call is refused."""
    with pytest.raises(InvalidInput) as raised:
        call(*args, **keywords)
    return str(raised.value)
