"""A quantity that makes no sense is refused, and changes nothing."""

import json

import pytest

from sellthrough.sale.events.decoding import DECODERS
from tests.sale.sales import pricer, refusal

BAD_QUANTITIES = [0, -1, 1.5, "two", True, 10**30]
pytestmark = pytest.mark.parametrize("action", ["reserve", "buy", "cancel"])


@pytest.mark.parametrize("quantity", BAD_QUANTITIES)
def test_a_record_with_a_bad_quantity_is_unreadable(action, quantity):
    record = json.dumps({"product_id": "p", "arrival_id": "a", "action": action, "quantity": quantity}).encode()
    assert refusal(DECODERS["purchases"].one, record).startswith("quantity must be a ")


@pytest.mark.parametrize("quantity", BAD_QUANTITIES)
def test_a_call_with_a_bad_quantity_changes_nothing_and_does_not_use_up_the_attempt(action, quantity):
    sale = pricer()
    sale.offer("a", now=0)
    if action == "cancel":
        sale.buy("a", quantity=2)
    before, call = sale.summary(), getattr(sale, action)
    assert refusal(call, "a", now=500, quantity=quantity).startswith("quantity must be a ")
    assert sale.summary() == before
    assert call("a", quantity=2).quantity == 2
