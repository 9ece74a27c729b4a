"""How long a cart keeps its items."""

import pytest

from tests.sale.sales import pricer


def with_everything_in_a_cart(**terms):
    sale = pricer(**terms)
    sale.offer("a", now=0)
    assert sale.reserve("a", quantity=2).expires_at.timestamp() == terms.get("cart_ttl", 10)
    return sale


@pytest.mark.parametrize(
    ("terms", "expiries"),
    [({}, [18, 26, 30]), ({"max_cart_time": 25}, [18, 25, 25]), ({"cart_ttl": 9}, [17, 25, 27])],
)
def test_renewals_keep_a_cart_up_to_max_cart_time(terms, expiries):
    sale = with_everything_in_a_cart(**terms)
    renewals = [sale.reserve("a", now, attempt_id=now) for now in (8, 16, 24)]
    assert [(cart.quantity, cart.expires_at.timestamp()) for cart in renewals] == [(2, end) for end in expiries]
    assert sale.buy("a", now=expiries[-1]).quantity == 2


def test_a_repeated_reserve_does_not_renew():
    sale = with_everything_in_a_cart()
    assert sale.reserve("a", now=8).expires_at.timestamp() == 10
    assert sale.buy("a", now=10.001).status == "expired"


def test_a_cart_past_max_cart_time_is_not_renewed_though_its_offer_lasts():
    sale = with_everything_in_a_cart(cart_ttl=2, max_cart_time=3)
    assert sale.reserve("a", now=3.001, attempt_id="late").status == "expired"
    assert sale.summary()["carts_expired"] == 1


@pytest.mark.parametrize(("now", "status"), [(18, "sold_out"), (18.001, "confirmed")])
def test_a_renewed_cart_keeps_others_out_until_it_expires(now, status):
    sale = with_everything_in_a_cart()
    sale.reserve("a", now=8, attempt_id="renewal")
    sale.offer("b", now=15)
    assert sale.buy("b", now).status == status


def test_a_cart_is_honoured_after_the_limits_are_lowered_and_the_sale_closed():
    sale = with_everything_in_a_cart()
    sale.update(max_quantity=1, max_per_buyer=1, cart_ttl=1)
    sale.close()
    assert sale.buy("a", now=10).quantity == 2
