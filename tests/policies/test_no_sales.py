"""While nobody buys, or nobody can pay."""

import pytest

from sellthrough import Pricer
from sellthrough.cli.outlook_text import sentences
from tests.policies.shop import DAY, LEARNERS, evenly, sell, visitors

pytestmark = pytest.mark.parametrize("policy", LEARNERS)
LIST = {"prices": [29.99, 35.99, 41.99, 47.99, 59.99]}


@pytest.mark.parametrize("usual", [{}, {"usual_price": 47.99}], ids=["no usual price", "usual price"])
@pytest.mark.parametrize("bounds", [LIST, {"min_price": 29.99, "max_price": 60}], ids=["list", "range"])
@pytest.mark.parametrize("interval", [{}, {"price_interval": 7 * DAY}], ids=["per visitor", "weekly"])
def test_with_no_sale_the_price_only_falls(policy, usual, bounds, interval):
    pricer = Pricer(policy=policy, stock=10, buyers=120, **usual, **bounds, **interval)
    prices = [price for _, price in sell(pricer, visitors(evenly(120, 84 * DAY), reach=0))]
    assert prices == sorted(prices, reverse=True)
    assert prices[-1] < prices[0]


def test_a_new_usual_price_is_offered_though_nothing_has_sold(policy):
    pricer = Pricer(policy=policy, stock=10, buyers=1_000, usual_price=30, max_price=100)
    assert pricer.offer("first", now=0).price == 30
    pricer.update(usual_price=60)
    assert pricer.offer("second", now=1).price > 30


def sale_with_outage(outage, how, **terms):
    """At a price of 50, the 300 items would all sell, for 15,000."""
    pricer = Pricer(stock=300, buyers=6_000, max_price=100, **terms)
    for number, (at, value) in enumerate(visitors(evenly(6_000, 60_000), median=40)):
        price = pricer.offer(number, now=at).price
        if price and value >= price:
            for action in how if number in outage else ["buy"]:
                getattr(pricer, action)(number)
    return pricer


@pytest.mark.parametrize(
    ("how", "terms"),
    [
        ([], {"usual_price": 50}),
        (["reserve"], {}),
        (["buy", "cancel"], {"usual_price": 50, "prices": [20, 30, 40, 50, 60, 70, 80]}),
    ],
    ids=["silence", "dropped carts", "failed charges"],
)
@pytest.mark.slow
def test_after_an_outage_at_the_start_it_still_beats_the_usual_price(policy, how, terms):
    sale = sale_with_outage(range(1_000), how, policy=policy, **terms).summary()
    assert float(sale["revenue"]) > 15_000
    left_out = sale["outlook"]["left_out"]["outage"]
    assert 700 < left_out < 1_200
    assert f"Left out: {left_out:,} visits that look like an outage" in sentences(sale)[-1]


def test_an_outage_in_mid_sale_does_not_take_a_public_price_to_its_floor(policy):
    pricer = sale_with_outage(range(2_000, 3_000), [], policy=policy, usual_price=50, price_interval=2_000)
    assert pricer.revenue > 15_000


def test_an_outage_that_ends_within_an_interval_is_left_out(policy):
    """The public price is at its floor for the last 80 visitors of that interval, who take a quarter of the stock."""
    sale = sale_with_outage(range(1_000), [], policy=policy, usual_price=50, price_interval=3_600).summary()
    assert sale["outlook"]["left_out"]["outage"] == pytest.approx(1_000, abs=20)
    assert float(sale["revenue"]) > 14_500


def test_an_outage_that_was_left_out_is_not_remembered_when_demand_seems_to_shift(policy):
    """With a quarter of the stock left, the price must stay far above the floor at which the rest was sold."""
    pricer = Pricer(policy=policy, stock=300, buyers=6_000, usual_price=50, price_interval=3_600)
    crowd = [(at, value * (at >= 12_000)) for at, value in visitors(evenly(6_000, 60_000), median=40)]
    assert min(price for at, price in sell(pricer, crowd, pays_after_s=120) if at >= 14_400) > 45


@pytest.mark.parametrize("wave", [20, 100])
def test_waves_of_visitors_who_buy_are_no_crawler(policy, wave):
    pricer = Pricer(policy=policy, stock=200, buyers=400, usual_price=50, max_price=100)
    for first in range(0, 400, wave):
        for number in range(first, first + wave):
            pricer.offer(number, now=first / wave / 2)
        for number in [*range(first, first + wave, 5), *range(first + 2, first + wave, 5)]:
            pricer.buy(number)
    assert pricer.summary()["outlook"]["left_out"] == {"crawler": 0, "outage": 0}


def test_the_outlook_says_that_it_left_out_a_crawler(policy):
    pricer = Pricer(policy=policy, stock=80, buyers=800, max_price=300)
    sell(pricer, sorted(visitors(evenly(300, 9_000)) + [(at + 1, 0) for at in evenly(250, 40)]))
    sale = pricer.summary()
    left_out = sale["outlook"]["left_out"]["crawler"]
    assert 200 < left_out <= 255
    assert any(f"Left out: {left_out} visits that look like a crawler's" in line for line in sentences(sale))


def test_a_crawler_is_left_out_though_the_usual_visitors_among_it_take_its_low_price(policy):
    pricer = Pricer(policy=policy, stock=100, buyers=1_000, max_price=200)
    crawler, usual = [(at, 0) for at in evenly(300, 60)], [(40 + at, 200) for at in evenly(3, 18)]
    sell(pricer, sorted(crawler + usual + [(80 + at, 200) for at in evenly(20, 400)]))
    assert pricer.summary()["outlook"]["left_out"]["crawler"] > 250
