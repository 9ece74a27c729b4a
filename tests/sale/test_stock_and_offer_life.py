"""The two small rules that all the others rest on, and that no change to a remembered offer can be lost."""

from typing import get_args

import pytest

from sellthrough.sale.remembered.offers import OfferState, Outcome
from sellthrough.sale.rules.offer_life import TRANSITIONS, take_step
from sellthrough.sale.stock import Stock
from tests.sale.sales import arrive, on_sale, restarted


@pytest.mark.parametrize(
    ("change", "items"), [("sell", 2), ("put_in_cart", 2), ("restock", 3), ("take_out_of_cart", 2), ("set_total", 3)]
)
def test_the_stock_refuses_one_item_more_than_there_is(change, items):
    getattr(Stock(5, sold=2, in_carts=1, in_offers=1), change)(items + (1 if change == "set_total" else -1))
    with pytest.raises(AssertionError, match="does not add up"):
        getattr(Stock(5, sold=2, in_carts=1, in_offers=1), change)(items)


def test_every_outcome_can_be_reached_and_left():
    outcomes = set(get_args(Outcome))
    assert TRANSITIONS.keys() - {None} == outcomes == {to for steps in TRANSITIONS.values() for to in steps.values()}


def test_an_illegal_step_names_itself_and_the_state():
    with pytest.raises(AssertionError, match="an offer that is confirmed cannot reserve"):
        take_step(OfferState("p", "a", "offered", 0, outcome="confirmed"), "reserve")


def test_a_change_to_a_packed_offer_is_saved_without_a_word_and_a_mere_look_writes_nothing():
    stored = on_sale()
    arrive(stored.catalog, "a")
    stored.save(0)
    stored.catalog.offers.find("p", "a")
    stored.save(0)
    assert len(stored.offers) == 1
    stored.catalog.offers.find("p", "a").forget_ms += 1
    assert restarted(stored).offers.find("p", "a").forget_ms == 30_001
