"""`max_quantity` and `max_per_buyer`."""

import pytest

from tests.sale.sales import TERMS, answer, arrive, command, on_sale, pricer, restarted


def order(sale, arrival_id, quantity, buyer_id="ann", now=None):
    sale.offer(arrival_id, now, buyer_id=buyer_id)
    result = sale.buy(arrival_id, quantity=quantity)
    return result.status, result.available


def test_an_order_is_limited_to_ten_by_default():
    sale = pricer(stock=50)
    assert [order(sale, "a", 11, now=0), order(sale, "b", 10)] == [("over_limit", 10), ("confirmed", None)]


def test_a_buyers_orders_and_carts_count_together_and_against_nobody_else():
    sale = pricer(stock=50, max_per_buyer=4)
    order(sale, "a", 1, now=0)
    sale.offer("cart", buyer_id="ann")
    sale.reserve("cart", quantity=2)
    assert order(sale, "b", 2) == ("over_limit", 1)
    assert order(sale, "c", 4, "bob") == ("confirmed", None)


@pytest.mark.parametrize("ending", ["declined", "expired", "refunded"])
def test_items_that_a_buyer_no_longer_has_do_not_count(ending):
    sale = pricer(stock=50, max_per_buyer=2)
    sale.offer("a", now=0, buyer_id="ann")
    sale.reserve("a", quantity=2)
    if ending == "declined":
        sale.decline("a")
    elif ending == "refunded":
        sale.buy("a")
        sale.cancel("a", restock=False)
    assert order(sale, "b", 2, now=11 if ending == "expired" else 0) == ("confirmed", None)


def test_without_a_buyer_id_each_order_is_limited_alone():
    sale = pricer(stock=50, max_per_buyer=2)
    assert [order(sale, id, quantity, None, 0)[0] for id, quantity in enumerate([2, 2, 3])] == [
        "confirmed",
        "confirmed",
        "over_limit",
    ]


def test_an_order_still_counts_after_its_cancel_window():
    sale = pricer(stock=50, max_per_buyer=2)
    order(sale, "a", 2, now=0)
    assert sale.cancel("a", now=111).status == "expired"
    assert order(sale, "b", 1, now=10**7) == ("over_limit", 0)


@pytest.mark.parametrize(("action", "now_ms"), [("reserve", 10_000), ("buy", 10_000), ("buy", 10**9)])
def test_carts_and_orders_still_count_after_restarts(action, now_ms):
    stored = on_sale(stock=50, max_per_buyer=3)
    arrive(stored.catalog, "a", 0, "ann")
    answer(stored.catalog, "a", 0, action, quantity=2)
    for restart_ms in (0, now_ms // 2, now_ms):
        restarted(stored, restart_ms)
    arrive(stored.catalog, "b", now_ms, "ann")
    refused = answer(stored.catalog, "b", now_ms, quantity=2)
    assert (refused.status, refused.available) == ("over_limit", 1)


def test_the_next_sale_counts_afresh():
    stored = on_sale(max_per_buyer=1)
    arrive(stored.catalog, "a", 0, "ann")
    answer(stored.catalog, "a")
    command(stored.catalog, "close")
    command(stored.catalog, "open", **TERMS, max_per_buyer=1)
    arrive(restarted(stored), "b", 0, "ann")
    assert answer(stored.catalog, "b").status == "confirmed"


def test_orders_kept_for_the_limit_are_forgotten_once_the_sale_has_closed():
    stored = on_sale(max_per_buyer=1)
    arrive(stored.catalog, "a", 0, "ann")
    answer(stored.catalog, "a")
    command(restarted(stored, 10**9), "close", 10**9)
    catalog = restarted(stored, 2 * 10**9)
    assert not (stored.sales or stored.offers or catalog.offers)
