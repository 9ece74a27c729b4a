"""The rules of a sale, one at a time."""

from decimal import localcontext

import pytest

from sellthrough import InvalidInput, Pricer
from sellthrough.sale.events import Arrival, Command, Purchase
from sellthrough.sale.rules.catalog import Catalog


def pricer(**terms):
    return Pricer(**{"stock": 2, "buyers": 20, "max_price": 100, "offer_ttl": 10} | terms)


def catalog(**terms):
    sales = Catalog(0)
    terms = {"stock": 1, "buyers": 20, "max_price": 100, "offer_ttl": 10} | terms
    assert sales.command(Command("p", "open", terms=terms), 0).status == "applied"
    return sales


def test_quotes_are_first_come_first_served_and_a_refusal_still_shows_demand():
    sale = pricer()
    prices = [sale.offer(id, now=0).price for id in "abc"]
    assert [sale.buy(id).status for id in "cab"] == ["confirmed", "confirmed", "sold_out"]
    assert sale.revenue == prices[0] + prices[2]
    assert sum(row["sales"] for row in sale.summary()["prices"]) == 3
    assert sale.offer("d").status == "sold_out"


def test_a_hold_reserves_an_item_until_it_is_declined_or_lapses():
    sale = pricer(hold=True)
    assert [sale.offer(id, now=0).status for id in "abc"] == ["offered", "offered", "all_held"]
    sale.decline("a")
    assert [sale.offer(id, now=5).status for id in "de"] == ["offered", "all_held"]
    assert sale.offer("f", now=10).status == "all_held"
    assert sale.offer("g", now=10.001).status == "offered"


@pytest.mark.parametrize(("now", "status"), [(10, "confirmed"), (10.001, "expired")])
def test_a_purchase_is_judged_by_its_own_time(now, status):
    sale = pricer()
    sale.offer("a", now=0)
    sale.offer("later", now=50)
    assert sale.buy("a", now=now).status == status


def test_a_wild_timestamp_affects_its_own_event_alone():
    sales = catalog(stock=2, hold=True)
    for id in "ab":
        sales.arrive(Arrival("p", id), 10**15, 0)
    assert sales.purchase(Purchase("p", "a"), 10**15).status == "expired"
    assert sales.purchase(Purchase("p", "b"), 5_000).status == "confirmed"


def test_a_stale_arrival_teaches_nothing():
    sales = catalog()
    assert sales.arrive(Arrival("p", "a"), 0, 10_001).status == "stale"
    assert not sales.sales["p"].ledger.tallies


def test_repeats_change_nothing_within_the_window():
    sale = pricer(repeat_window=60)
    offer, result, before = sale.offer("a", now=0), sale.buy("a"), sale.summary()
    assert (sale.offer("a", now=69), sale.buy("a"), sale.summary()) == (offer, result, before)


def test_reloading_shows_the_same_price_and_sells_one_item():
    sale = pricer()
    first = sale.offer("a", now=0, buyer_id="ann")
    for other in range(5):
        sale.offer(other)
    again = sale.offer("b", now=1, buyer_id="ann")
    assert (again.price, again.expires_at) == (first.price, first.expires_at)
    assert sum(row["offers"] for row in sale.summary()["prices"]) == 6
    assert [sale.buy(id).status for id in "ba"] == ["confirmed", "already_bought"]


def test_cancel_returns_the_item_and_the_money_once():
    sale = pricer()
    price = sale.offer("a", now=0).price
    sale.buy("a")
    sale.offer("next day", now=86_400)
    assert [sale.cancel("a").price for _ in range(2)] == [price, price]
    assert sale.buy("a").status == "confirmed"  # a repeat, answered as before
    assert (sale.stock_remaining, sale.revenue) == (2, 0)


def test_buyers_beyond_the_expected_are_served():
    sale = pricer(buyers=1)
    assert {sale.offer(id, now=0).status for id in range(5)} == {"offered"}


def test_offers_are_honoured_through_pause_and_close():
    sale = pricer()
    sale.offer("a", now=0)
    sale.pause()
    assert sale.offer("b").status == "paused"
    sale.close()
    assert (sale.offer("c").status, sale.buy("a").status, sale.buy("c").status) == (
        "closed",
        "confirmed",
        "unknown_offer",
    )


def test_update_keeps_what_was_learned():
    sale = pricer(stock=50, buyers=500)
    prices = [sale.offer(id, now=0).price for id in range(60)]
    learned = sale.summary()["prices"]
    sale.update(add_stock=10, buyers=600, max_price=90, min_price=5)
    assert sale.summary()["prices"] == learned
    later = {sale.offer(id).price for id in range(60, 120)}
    assert max(later) <= 90
    assert {price for price in later if min(prices) <= price < 90} <= set(prices)  # the same rungs
    assert sale.stock_remaining == 60


def test_stock_cannot_fall_below_what_is_sold_or_held():
    sale = pricer(hold=True)
    sale.offer("a", now=0)
    with pytest.raises(InvalidInput, match="1 held"):
        sale.update(stock=0)


def test_a_product_can_be_sold_again_and_old_offers_cannot_touch_the_new_stock():
    sales = catalog()
    sales.arrive(Arrival("p", "a"), 0, 0)
    sales.command(Command("p", "close"), 0)
    again = Command("p", "open", terms={"stock": 5, "buyers": 9, "max_price": 9})
    assert "open offers" in sales.command(again, 0).reason
    sales.advance(20_000)
    assert sales.command(again, 20_000).sale == 2
    assert sales.purchase(Purchase("p", "a"), 1).status == "expired"


@pytest.mark.parametrize(("currency", "top"), [("JPY", "1234"), ("USD", "1234.56"), ("KWD", "1234.567")])
def test_prices_are_whole_minor_units_inside_the_bounds(currency, top):
    with localcontext(prec=2):
        sale = pricer(currency=currency, max_price="1234.5678", min_price="1000.0001", stock=10)
        prices = [sale.offer(id, now=0).price for id in range(100)]
    assert str(prices[0]) == top
    assert {price.as_tuple().exponent for price in prices} == {prices[0].as_tuple().exponent}
    assert min(prices) > 1000


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"stock": -1}, "stock must"),
        ({"stock": 1.5}, "stock must"),
        ({"buyers": True}, "buyers must"),
        ({"max_price": float("nan")}, "max_price must"),
        ({"min_price": 101}, "min_price 101.00 is above"),
        ({"prices": [1.001]}, "more decimals"),
        ({"prices": range(1, 3000)}, "1 to 2,000 prices"),
        ({"currency": "dollars"}, "ISO 4217"),
        ({"policy": "best"}, "one of .*capped-ucb"),
        ({"stok": 1}, "stok is not a term"),
    ],
)
def test_bad_terms_are_named(terms, cause):
    with pytest.raises(InvalidInput, match=cause):
        pricer(**terms)
