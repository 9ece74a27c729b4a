"""An id that is used again for something else, and fields that a purchase does not have."""

import json

import pytest

from sellthrough.client.transport import encode
from sellthrough.sale.events.decoding import DECODERS
from sellthrough.sale.rules.recent_commands import REUSED_ID
from tests.sale.sales import answer, arrive, command, on_sale, opened, restarted


@pytest.mark.parametrize(("action", "terms"), [("update", {"add_stock": 6}), ("update", {"stock": 5}), ("close", {})])
def test_a_used_command_id_with_other_terms_is_refused_and_the_first_answer_stays(action, terms):
    stored = on_sale()
    first = command(stored.catalog, "update", 0, "c", add_stock=5)
    catalog = restarted(stored)
    other = command(catalog, action, 0, "c", **terms)
    assert (other.status, other.action, other.reason, other.stock) == ("refused", action, REUSED_ID, 7)
    assert command(catalog, "update", 0, "c", add_stock=5) == first


def test_a_retry_may_spell_its_terms_in_another_way():
    catalog = opened()
    first = command(catalog, "update", 0, "c", add_stock=5, price="10.00", policy="fixed")
    assert command(catalog, "update", 0, "c", policy="Fixed", price=10, add_stock="5") == first


@pytest.mark.parametrize(
    ("first", "repeat", "ignored"),
    [
        ({"quantity": 1}, {"quantity": 2}, ["quantity"]),
        ({}, {"restock": False}, ["restock"]),
        ({}, {"quantity": 2}, None),
    ],
)
def test_a_purchases_repeat_keeps_its_answer_and_names_what_differs(first, repeat, ignored):
    stored = on_sale()
    arrive(stored.catalog, "a")
    answer(stored.catalog, "a", quantity=2)
    refund = answer(stored.catalog, "a", action="cancel", **first)
    again = answer(restarted(stored), "a", action="cancel", **repeat)
    assert (again.total, again.restock, refund.ignored, again.ignored) == (refund.total, True, None, ignored)


@pytest.mark.parametrize("fields", [{"qty": 3}, {"price": "1.00", "qty": 3}, {"unknown_fields": ["x"]}])
def test_a_purchases_unknown_fields_are_listed_also_through_a_gateway(fields):
    catalog, decoder = opened(), DECODERS["purchases"]
    arrive(catalog, "a")
    event = decoder.one(json.dumps({"product_id": "p", "arrival_id": "a", "note": None} | fields).encode())
    result = catalog.apply(decoder.one(encode(event)[1]), 0, 0)
    assert (result.quantity, str(result.total), result.ignored) == (1, "19.99", list(fields))
    assert catalog.apply(event, 0, 0) == result
