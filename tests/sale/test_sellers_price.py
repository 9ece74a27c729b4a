"""Buyers are charged the price that the seller chose, and the seller is told where that may surprise them."""

from decimal import Decimal

import pytest

from sellthrough import Pricer
from sellthrough.sale.policy import BUILT_IN, POLICIES
from tests.sale.sales import arrive, command, under_revision

LEARNING = [name for name in BUILT_IN if name != "fixed"]


@pytest.mark.parametrize("rules", [{}, {"price_interval": 60}, {"price_step": 1}, {"unsold_value": 2}], ids=str)
def test_a_fixed_price_that_is_not_among_the_prices_is_charged_everywhere(rules):
    sale = Pricer(stock=9, buyers=90, prices=[15, 20, 30], **rules)
    sale.offer("before", now=0)
    sale.update(policy="fixed", price=24)
    offers = sale.offer("preview", learn=False), sale.offer("a"), sale.offer("b", now=100)
    assert {it.price for it in (*offers, sale.buy("a"))} == {24}


@pytest.mark.parametrize(
    ("terms", "price", "origin"), [({"usual_price": 20}, 20, "the usual price"), ({"max_price": 30}, 30, "the highest")]
)
def test_an_earlier_fixed_price_does_not_come_back(terms, price, origin):
    sale = Pricer(stock=9, buyers=90, policy="fixed", price=15, **terms)
    sale.update(policy="adaptive")
    sale.update(policy="fixed")
    assert sale.offer("a").price == price
    assert sale.warnings[0].startswith(f"every offer will be {price}.00, {origin}")


def test_an_older_recording_keeps_the_prices_that_it_charged():
    catalog = under_revision(3, stock=9, buyers=90, price=24, prices=[15, 20, 30], price_interval=60)
    command(catalog, "update", policy="adaptive")
    command(catalog, "update", policy="fixed")
    assert arrive(catalog, "a").price == 20


@pytest.mark.parametrize("policy", LEARNING)
@pytest.mark.parametrize("first_visitor_at", [0, 200])
def test_a_preview_and_the_next_visitor_see_one_public_price(policy, first_visitor_at):
    terms = {"stock": 100, "buyers": 600, "usual_price": 50, "price_interval": 100, "offer_ttl": 5, "alpha": 0.1}
    sale, prices = Pricer(policy=policy, **terms), []
    for now in range(0, 1_500, 100):
        prices.append(sale.offer(f"preview {now}", now=now, learn=False).price)
        for second in range(1, 41) if now >= first_visitor_at else ():
            assert sale.offer(f"{now + second}", now=now + second).price == prices[-1]
    assert min(prices) < prices[0]


@pytest.mark.parametrize("policy", LEARNING)
@pytest.mark.parametrize("rules", [{}, {"price_interval": 20}], ids=str)
def test_the_price_stays_while_carts_hold_every_item(policy, rules):
    sale = Pricer(stock=10, buyers=400, usual_price=40, offer_ttl=5, cart_ttl=900, policy=policy, **rules)
    price = sale.offer("cart", now=0).price
    sale.reserve("cart", quantity=10)
    assert {sale.offer(now, now=now, learn=now % 2 == 0).price for now in range(1, 300)} == {price}
    assert sum(row["offers"] for row in sale.summary()["prices"]) == 1


@pytest.mark.parametrize("rules", [{}, {"price_interval": "1ms"}], ids=str)
def test_previews_before_the_first_visitor_take_one_plan_for_each_change_of_terms(monkeypatch, rules):
    adaptive, plans = POLICIES.named("adaptive"), []
    plan = adaptive.plan
    monkeypatch.setattr(adaptive, "plan", lambda *given: plans.append(plan(*given)))
    sale = Pricer(stock=9, buyers=90, usual_price=50, policy="adaptive", **rules)
    assert {sale.offer(now, now=now, learn=False).price for now in range(50)} == {50}
    sale.update(max_price=40)
    assert {sale.offer(now, now=now, learn=False).price for now in range(50, 100)} == {40}
    assert len(plans) == 2


@pytest.mark.parametrize(
    ("terms", "warning"),
    [
        ({"price_ending": 99}, "every offer will be 99.00; for prices that end in .99, give 0.99"),
        ({"price_ending": 95, "max_price": 900}, "prices go from 95.00 to 895.00 in steps of 100.00"),
        ({"cancel_window": 14}, "cancel_window is 14 seconds, so an order can be refunded for only 10 minutes"),
        ({"max_per_buyer": 15}, "max_quantity allows only 10 items in one order"),
        *(({"currency": code}, "give price_step 0.010") for code in ("KWD", "BHD", "JOD", "OMR", "TND", "LYD")),
    ],
)
def test_doubtful_terms_get_a_warning_that_names_their_effect(terms, warning):
    (given,) = Pricer(stock=9, buyers=90, usual_price=Decimal("59.99"), **terms).warnings
    assert warning in given


@pytest.mark.parametrize(
    "terms",
    [
        {"price_ending": "0.99"},
        {"price_ending": 9},
        {"cancel_window": "14d"},
        {"max_per_buyer": 15, "max_quantity": 4},
        {"currency": "KWD", "price_step": "0.25"},
    ],
    ids=str,
)
def test_their_likely_meanings_get_none(terms):
    assert Pricer(stock=9, buyers=90, usual_price=Decimal("59.99"), **terms).warnings == []


def test_an_update_is_warned_of_what_it_brings_about_alone():
    sale = Pricer(stock=9, buyers=90, usual_price=Decimal("59.99"), max_per_buyer=15)
    sale.update(price_ending=99)
    assert [warning.split(",")[0] for warning in sale.warnings] == ["with price_ending 99.00"]
