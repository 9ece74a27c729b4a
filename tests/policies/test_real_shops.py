"""Revenue where few visitors buy, traffic comes in waves, and the seller's hints may be wrong."""

import pytest

from sellthrough import Pricer
from tests.policies.shop import DAY, HOUR, LEARNERS, best_fixed_revenue, evenly, launch, revenue, sell, visitors

pytestmark = pytest.mark.parametrize("policy", LEARNERS)
BEST_PRICE = 115  # about, for stock that is a third of those who want the item


def test_prices_start_near_the_usual_one_between_half_and_twice_of_it(policy):
    pricer = Pricer(stock=50, buyers=5_000, usual_price=80, policy=policy)
    assert 70 <= pricer.offer("a").price <= 82
    assert (pricer.summary()["min_price"], pricer.summary()["max_price"]) == ("40.00", "160.00")


@pytest.mark.parametrize("usual_price", [BEST_PRICE // 2 + 5, BEST_PRICE, 2 * BEST_PRICE - 10])
@pytest.mark.revenue
def test_a_usual_price_that_is_far_off_is_outgrown_where_few_visitors_buy(policy, usual_price):
    crowds = [visitors(evenly(9_000, 10 * DAY), reach=0.05, seed=seed) for seed in range(3)]
    earned = sum(revenue(crowd, stock=150, buyers=9_000, usual_price=usual_price, policy=policy) for crowd in crowds)
    assert earned > 0.8 * sum(best_fixed_revenue(crowd, 150) for crowd in crowds)


@pytest.mark.parametrize("hint", ["launch", "steady"])
@pytest.mark.parametrize("median", [65, 160], ids=["usual price too high", "usual price too low"])
@pytest.mark.revenue
def test_a_launch_earns_most_of_the_best_price_even_with_the_wrong_hint(policy, hint, median):
    crowd = visitors(launch(3_000, 900, DAY), reach=0.3, median=median)
    terms = {"stock": 300, "buyers": 3_000, "ends_at": DAY, "usual_price": 100, "traffic": hint, "policy": policy}
    at_usual_price = 100 * min(300, sum(value >= 100 for _, value in crowd))
    assert revenue(crowd, 60, **terms) > 0.75 * best_fixed_revenue(crowd, 300) > 1.25 * at_usual_price


@pytest.mark.parametrize(
    ("terms", "lowest"),
    [
        ({"usual_price": 100}, 95),
        ({"max_price": 300}, 105),
        ({"min_price": 100, "max_price": 200}, 135),
        ({"prices": [60, 70, 80, 90, 100]}, 70),
    ],
)
def test_the_price_is_not_run_down_before_the_crowd_has_had_time_to_answer(policy, terms, lowest):
    pricer = Pricer(stock=300, buyers=3_000, ends_at=HOUR, offer_ttl=900, policy=policy, **terms)
    assert min(pricer.offer(number, now=at).price for number, at in enumerate(evenly(2_000, 3))) >= lowest


def test_a_silence_that_lasts_does_bring_the_price_down(policy):
    pricer = Pricer(stock=300, buyers=3_000, usual_price=100, policy=policy)
    assert sell(pricer, visitors(evenly(1_500, DAY), reach=0))[-1][1] < 70


def middle_price_with_carts(policy, quantity=1, pays=lambda number: True):
    pricer, prices = Pricer(stock=600, buyers=3_000, usual_price=100, offer_ttl=60, policy=policy), []
    for number, (at, value) in enumerate(visitors(evenly(3_000, DAY), reach=0.6)[:1_500]):
        prices.append(pricer.offer(number, now=at).price)
        if value >= prices[-1]:
            pricer.reserve(number, now=at + 5, quantity=quantity)
            if pays(number):
                pricer.buy(number, now=at + 15)
    return sorted(prices[500:])[500]


def test_larger_orders_raise_the_price_and_abandoned_carts_lower_it(policy):
    plain = middle_price_with_carts(policy)
    assert middle_price_with_carts(policy, quantity=3) > plain + 15
    assert middle_price_with_carts(policy, pays=lambda number: number % 2) < plain - 10
