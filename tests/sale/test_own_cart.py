"""Nothing that a buyer did before may cost them their cart."""

import pytest

from sellthrough.sale.events import Purchase
from sellthrough.sale.remembered.order_status import find_order
from tests.sale.sales import answer, arrive, on_sale, pricer, restarted, under_revision


@pytest.mark.parametrize("action", ["decline", "cancel"])
def test_an_older_attempts_decline_leaves_a_newer_cart(action):
    sale = pricer(stock=1)
    sale.offer("a", now=0)
    sale.offer("rival")
    sale.reserve("a", attempt_id="card 1")
    sale.reserve("a", attempt_id="card 2")
    assert getattr(sale, action)("a", attempt_id="card 1").status == "declined"
    assert (sale.buy("rival").status, sale.buy("a", attempt_id="card 2").status) == ("sold_out", "confirmed")


@pytest.mark.parametrize("attempt_id", ["card 2", "gave up", None])
def test_any_other_decline_frees_the_cart(attempt_id):
    sale = pricer()
    sale.offer("a", now=0)
    for earlier in (None, "card 1", "card 2"):
        sale.reserve("a", attempt_id=earlier)
    assert (sale.decline("a", attempt_id=attempt_id).status, sale.summary()["reserved"]) == ("declined", 0)


@pytest.mark.parametrize("terms", [{"stock": 2}, {"stock": 2, "hold": True}, {"stock": 9, "max_per_buyer": 2}], ids=str)
@pytest.mark.parametrize("policy", [{}, {"policy": "adaptive", "price": None, "buyers": 9, "max_price": 20}], ids=str)
@pytest.mark.parametrize("now_ms", [1_000, 50_000], ids=["while the offer lasts", "long after it"])
def test_a_buyer_who_reloads_gets_their_carts_offer_and_can_pay(terms, policy, now_ms):
    stored = on_sale(cart_ttl=60, **terms, **policy)
    first = arrive(stored.catalog, "a", buyer_id="ann")
    cart = answer(stored.catalog, "a", action="reserve", quantity=2)
    catalog = restarted(stored, now_ms)
    reload = arrive(catalog, "reload", now_ms, buyer_id="ann")
    assert (reload.status, reload.price, reload.expires_at) == ("offered", first.price, cart.expires_at)
    catalog = restarted(stored, now_ms)
    assert find_order(catalog.offers, "p", "reload", now_ms).status == "reserved"
    assert answer(catalog, "reload", now_ms, "reserve", quantity=2).status == "reserved"
    assert (answer(catalog, "reload", now_ms).total, catalog.sales["p"].ledger.sold) == (cart.total, 2)
    assert answer(catalog, "a", now_ms).status == "already_bought"


def test_a_reload_neither_changes_nor_takes_away_the_cart_that_the_first_tab_is_paying_for():
    sale = pricer(stock=2)
    sale.offer("a", now=0, buyer_id="ann")
    sale.reserve("a", quantity=2)
    sale.offer("reload", buyer_id="ann")
    assert sale.reserve("reload", quantity=1, attempt_id="fewer").status == "already_reserved"
    assert [sale.buy("reload").status, sale.decline("reload").status] == ["already_reserved"] * 2
    assert sale.reserve("reload", attempt_id="the same").quantity == 2
    assert sale.decline("reload", attempt_id="the same").status == "already_reserved"
    assert sale.buy("a").quantity == 2


@pytest.mark.parametrize(("quantity", "refusal"), [(11, "over_limit"), (3, "sold_out")])
@pytest.mark.parametrize("attempt_id", [None, "one press"])
def test_what_is_reserved_can_be_bought_after_a_refused_buy(quantity, refusal, attempt_id):
    sale = pricer()
    sale.offer("a", now=0)
    refused = sale.buy("a", quantity=quantity, attempt_id=attempt_id)
    assert (refused.status, sale.reserve("a", quantity=1, attempt_id=attempt_id).status) == (refusal, "reserved")
    order = sale.buy("a", quantity=1, attempt_id=attempt_id)
    assert (order.status, order.ignored) == ("confirmed", None)
    assert [sale.buy("a", quantity=it, attempt_id=attempt_id) for it in (quantity, 1)] == [refused, order]
    assert sale.stock_remaining == 1


def test_a_refused_buy_that_is_delivered_again_does_not_buy_another_attempts_cart():
    sale = pricer()
    sale.offer("a", now=0)
    sale.offer("rival")
    sale.reserve("rival", quantity=2)
    refused = sale.buy("a", attempt_id="card 1")
    sale.decline("rival")
    sale.reserve("a", attempt_id="card 2")
    assert (refused.status, sale.buy("a", attempt_id="card 1")) == ("sold_out", refused)
    assert sale.buy("a", attempt_id="card 2").status == "confirmed"


def test_a_timely_buy_is_confirmed_though_another_tabs_late_one_was_read_first():
    catalog = on_sale().catalog
    for tab in "ab":
        arrive(catalog, tab, buyer_id="ann")
    assert answer(catalog, "a", 10_001).status == "expired"
    assert catalog.apply(Purchase("p", "b"), 10_000, 10_002).status == "confirmed"


def test_no_cart_is_given_whose_buy_would_be_taken_for_a_repeat():
    sale = pricer()
    sale.offer("a", now=0)
    sale.buy("a")
    sale.cancel("a")
    assert (sale.reserve("a").status, sale.reserve("a", attempt_id="again").status) == ("already_bought", "reserved")


@pytest.mark.parametrize(
    ("rules", "statuses"),
    [(3, ["all_held", "over_limit", "confirmed"]), (None, ["offered", "confirmed", "sold_out"])],
)
def test_a_recording_is_replayed_under_the_rules_that_made_it(rules, statuses):
    catalog = under_revision(rules, stock=1, hold=True)
    arrive(catalog, "a", buyer_id="ann")
    answer(catalog, "a", quantity=11, attempt_id="2")
    for attempt_id in "12":
        answer(catalog, "a", action="reserve", attempt_id=attempt_id)
    reload = arrive(catalog, "reload", buyer_id="ann")
    answer(catalog, "a", action="decline", attempt_id="1")
    order = answer(catalog, "a", quantity=1, attempt_id="2")
    rival = arrive(catalog, "rival")
    assert [reload.status, order.status, answer(catalog, "rival").status if rival.price else rival.status] == statuses
