"""Second attempts at an offer, their repeats, and the limit on them."""

from decimal import Decimal

from sellthrough.sale.limits import ATTEMPTS_PER_OFFER
from tests.sale.sales import pricer


def after_a_failed_card():
    sale = pricer(stock=1)
    sale.offer("a", now=0)
    sale.offer("rival")
    sale.buy("a", attempt_id="visa")
    sale.cancel("a", attempt_id="visa")
    return sale


def test_a_second_card_takes_the_stock_afresh_at_the_offered_price():
    sale = after_a_failed_card()
    sale.update(price=5)
    order = sale.buy("a", attempt_id="amex")
    assert (order.status, order.attempt_id, order.total) == ("confirmed", "amex", Decimal("19.99"))
    assert (sale.stock_remaining, sale.revenue) == (0, Decimal("19.99"))
    assert sale.buy("a", attempt_id="third").status == "already_bought"


def test_a_second_card_is_sold_out_if_another_buyer_was_quicker():
    sale = after_a_failed_card()
    sale.buy("rival")
    refused = sale.buy("a", attempt_id="amex")
    assert (refused.status, refused.available, refused.total, sale.stock_remaining) == ("sold_out", 0, None, 0)


def test_a_second_card_after_the_offer_ran_out_is_expired():
    assert after_a_failed_card().buy("a", now=10.001, attempt_id="amex").status == "expired"


def test_a_repeat_of_the_first_card_takes_no_stock_whatever_its_quantity():
    sale = after_a_failed_card()
    repeat = sale.buy("a", attempt_id="visa", quantity=5)
    assert (repeat.status, repeat.quantity, sale.stock_remaining, sale.revenue) == ("confirmed", 1, 1, 0)


def with_every_attempt_used():
    sale = pricer(stock=5)
    sale.offer("a", now=0)
    assert {sale.reserve("a", quantity=3, attempt_id=id).status for id in range(ATTEMPTS_PER_OFFER)} == {"reserved"}
    return sale


def test_an_attempt_past_the_limit_is_refused_and_earlier_ones_are_still_repeated():
    sale = with_every_attempt_used()
    refused = sale.reserve("a", quantity=1, attempt_id="more")
    assert (refused.status, refused.available, sale.summary()["reserved"]) == ("over_limit", 0, 3)
    assert sale.reserve("a", quantity=1, attempt_id="more") == refused
    assert sale.reserve("a", attempt_id=0).status == "reserved"


def test_past_the_limit_a_cart_can_be_bought_and_refunded_but_not_bought_again():
    sale = with_every_attempt_used()
    assert sale.buy("a").quantity == 3
    assert [sale.cancel("a", quantity=1, attempt_id=id).status for id in "wxyz"] == [*["cancelled"] * 3, "over_limit"]
    assert (sale.buy("a", attempt_id="again").status, sale.stock_remaining) == ("over_limit", 5)


def test_past_the_limit_a_refused_buy_is_repeated_and_the_cart_can_still_be_bought():
    sale = with_every_attempt_used()
    refused = sale.buy("a", quantity=6, attempt_id="larger")
    assert (refused.status, sale.buy("a", quantity=6, attempt_id="larger")) == ("over_limit", refused)
    assert sale.buy("a", quantity=3, attempt_id="larger").status == "confirmed"


def test_past_the_limit_a_cart_can_be_freed():
    sale = with_every_attempt_used()
    assert (sale.decline("a").status, sale.summary()["reserved"]) == ("declined", 0)
