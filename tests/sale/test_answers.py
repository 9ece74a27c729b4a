"""What arrivals and purchase events are told, field by field."""

from datetime import UTC, datetime
from decimal import Decimal

import pytest

from sellthrough import Offer, Result
from sellthrough.sale.events import Arrival
from sellthrough.sale.rules.catalog import Catalog
from tests.sale.sales import answer, arrive, command, opened, pricer, refusal

PRICE = Decimal("19.99")


def test_an_offer_and_its_reload_state_the_price_and_the_expiry():
    catalog, expiry = opened(), datetime(1970, 1, 1, 0, 0, 13, 250_000, UTC)
    assert arrive(catalog, "a", 3_250, "ann") == Offer("p", "a", "offered", PRICE, "USD", expiry, 1, "fixed", 1.0)
    assert arrive(catalog, "b", 9_000, "ann") == Offer("p", "b", "offered", PRICE, "USD", expiry, 1, "fixed", 1.0)


def test_a_refused_arrival_is_told_the_sale_but_no_price():
    catalog = opened()
    assert catalog.arrive(Arrival("p", "a"), 0, 10_001) == Offer("p", "a", "stale", None, "USD", None, 1, "fixed")
    command(catalog, "pause")
    assert arrive(catalog, "b") == Offer("p", "b", "paused", None, "USD", None, 1, "fixed")
    assert answer(catalog, "b") == Result("p", "b", "unknown_offer", "buy")


def test_an_unknown_product_has_no_offers():
    catalog = Catalog(0)
    assert arrive(catalog, "a") == Offer("p", "a", "unknown_product")
    assert answer(catalog, "b", action="cancel") == Result("p", "b", "unknown_offer", "cancel")


@pytest.mark.parametrize(
    ("actions", "statuses", "sold"),
    [
        ("buy buy", "confirmed confirmed", 1),
        ("buy decline", "confirmed already_bought", 1),
        ("buy cancel cancel buy", "confirmed cancelled cancelled confirmed", 0),
        ("decline buy cancel", "declined declined declined", 0),
        ("cancel buy", "declined declined", 0),
    ],
)
def test_an_offer_is_settled_once_and_money_moves_only_with_an_item(actions, statuses, sold):
    sale = pricer(product_id="p")
    sale.offer("a", now=0)
    for action, status in zip(actions.split(), statuses.split(), strict=True):
        moved = PRICE if status in ("confirmed", "cancelled") else None
        items = {"quantity": 1 if moved else None, "total": moved, "restock": True if status == "cancelled" else None}
        assert getattr(sale, action)("a") == Result("p", "a", status, action, moved, "USD", 1, **items)
    assert (sale.stock_remaining, sale.revenue, sale.summary()["open_offers"]) == (2 - sold, sold * PRICE, 0)


def test_the_price_charged_and_refunded_is_the_one_offered_before_an_update():
    sale = pricer()
    sale.offer("a", now=0)
    sale.update(price=5)
    assert (sale.buy("a").price, sale.revenue) == (PRICE, PRICE)
    assert (sale.cancel("a").price, sale.revenue) == (PRICE, 0)


def test_only_the_arrival_that_bought_can_cancel():
    sale = pricer()
    for id in "ab":
        sale.offer(id, now=0, buyer_id="ann")
    sale.buy("b")
    assert (sale.cancel("a").status, sale.stock_remaining) == ("already_bought", 1)
    assert (sale.cancel("b").status, sale.stock_remaining) == ("cancelled", 2)


def test_a_buyer_who_has_answered_gets_a_new_offer():
    sale = pricer()
    for id in "ab":
        sale.offer(id, now=0, buyer_id="ann")
        assert sale.buy(id).status == "confirmed"


def test_a_cancelled_item_is_sold_again_but_not_to_a_buyer_already_refused():
    sale = pricer(stock=1)
    for id in "abc":
        sale.offer(id, now=0)
    assert [sale.buy(id).status for id in "ab"] == ["confirmed", "sold_out"]
    sale.cancel("a")
    assert [sale.buy(id).status for id in "bc"] == ["sold_out", "confirmed"]


def test_a_late_read_purchase_cannot_take_an_item_held_for_another():
    sale = pricer(stock=1, hold=True)
    sale.offer("a", now=0)
    sale.offer("b", now=11)
    assert (sale.buy("a", now=5).status, sale.buy("b", now=12).status) == ("sold_out", "confirmed")


def test_an_integer_id_is_its_digits_and_a_bad_id_is_named():
    sale = pricer()
    sale.offer(7, now=0)
    assert sale.buy("7").status == "confirmed"
    assert sale.offer("x" * 256, buyer_id="").status == "offered"
    assert refusal(sale.buy, "") == "arrival_id must have 1 to 256 characters, not 0"
    assert refusal(sale.offer, "a", buyer_id=True) == "buyer_id must be a string or an integer, not True"
    assert refusal(pricer, product_id=None) == "product_id is missing"
