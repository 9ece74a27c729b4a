"""The seller's rules for prices hold under every policy that learns."""

from decimal import Decimal
from itertools import groupby, pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sellthrough import Pricer
from sellthrough.sale.policy import BUILT_IN
from tests.policies.shop import HOUR, LEARNERS, best_fixed_revenue, evenly, revenue, sell, visitors
from tests.sale.sales import refusal

TERMS = {"stock": 60, "buyers": 600, "usual_price": 100}
every_learner = pytest.mark.parametrize("policy", [name for name in BUILT_IN if name != "fixed"])


def changes(shown):
    return [next(offers) for _, offers in groupby(shown, key=lambda offer: offer[1])]


@every_learner
@settings(max_examples=12)
@given(
    median=st.sampled_from([45, 100, 180]),
    rules=st.fixed_dictionaries(
        {},
        optional={
            "price_interval": st.sampled_from([600, 2 * HOUR]),
            "max_step": st.sampled_from([0.03, 0.15]),
            "price_ending": st.sampled_from(["0.99", "0.00", "0.50"]),
            "unsold_value": st.sampled_from([0, 70]),
        },
    ),
)
def test_any_mix_of_rules_holds(policy, median, rules):
    shown = sell(Pricer(**TERMS, **rules, policy=policy), visitors(evenly(300, 12 * HOUR), median=median))
    for _, price in shown:
        assert max(50, rules.get("unsold_value", 0)) <= price <= 200
        assert "price_ending" not in rules or price % 1 == Decimal(rules["price_ending"])
    for (before_at, before), (at, price) in pairwise(changes(shown)):
        assert at - before_at >= rules.get("price_interval", 0)
        assert abs(price / before - 1) <= rules.get("max_step", 3) + 1e-9


@pytest.mark.parametrize("policy", LEARNERS)
@pytest.mark.parametrize(("median", "low", "high"), [(50, 55, 85), (115, 140, 200)])
def test_one_public_price_still_finds_its_way(policy, median, low, high):
    pricer = Pricer(**TERMS, policy=policy, price_interval=HOUR, max_step=0.1, price_ending="0.99")
    shown = sell(pricer, visitors(evenly(600, 30 * HOUR), median=median))
    assert low < sorted(price for _, price in shown)[len(shown) // 2] < high


@pytest.mark.parametrize("policy", LEARNERS)
@pytest.mark.parametrize("start", [{"usual_price": 130}, {"usual_price": 190}, {"max_price": 300}])
@pytest.mark.parametrize("rules", [{"price_interval": 1_800}, {"price_interval": 4_500, "max_step": 0.15}])
def test_few_changes_of_price_are_not_spent_on_prices_that_nobody_pays(policy, start, rules):
    crowds = [visitors(evenly(1_000, 10 * HOUR), seed=seed) for seed in range(3)]
    earned = sum(revenue(crowd, stock=100, buyers=1_000, policy=policy, **start, **rules) for crowd in crowds)
    assert earned > 0.8 * sum(best_fixed_revenue(crowd, 100) for crowd in crowds)


@pytest.mark.parametrize("policy", LEARNERS)
@pytest.mark.parametrize(
    ("terms", "value"),
    [
        ({"usual_price": 50, "prices": [35, 50]}, 40),
        ({"usual_price": 49, "prices": [19, 29, 49], "min_price": 19}, 22),
        ({"usual_price": 29, "price_ending": 9}, 22),
    ],
)
def test_the_next_price_down_is_reached_however_far_below_it_lies(policy, terms, value):
    pricer = Pricer(stock=40, buyers=400, policy=policy, **terms)
    sell(pricer, [(at, value) for at in evenly(400, 40 * HOUR)])
    assert pricer.stock_remaining < 5


@every_learner
def test_previews_and_buyers_who_ask_again_see_the_public_price(policy):
    pricer = Pricer(**TERMS, policy=policy, price_interval=HOUR, offer_ttl=30 * HOUR)
    for number, at in enumerate(evenly(200, 20 * HOUR)):
        preview = pricer.offer(f"preview{number}", now=at, learn=False).price
        public = pricer.offer(number, now=at).price
        assert pricer.offer(f"ann{number}", now=at, buyer_id="ann").price == public
        assert pricer.offer(f"later{number}", now=at, learn=False).price == public
        assert preview == public or number % 10 == 0
        pricer.decline(f"ann{number}")
    assert len(pricer.summary()["prices"]) > 1


@every_learner
def test_a_new_bound_moves_the_public_price_at_once(policy):
    pricer = Pricer(**TERMS, policy=policy, price_interval=HOUR, max_step=0.05)
    assert pricer.offer("a", now=0).price > 80
    pricer.update(max_price=60)
    assert pricer.offer("b", now=1).price <= 60


@pytest.mark.parametrize("policy", LEARNERS)
@pytest.mark.slow
def test_what_an_unsold_item_is_worth_raises_the_price_of_plentiful_stock(policy):
    def middle_price(**terms):
        prices = []
        for seed in range(3):
            pricer = Pricer(stock=2_000, buyers=2_000, usual_price=90, policy=policy, **terms)
            prices += [price for _, price in sell(pricer, visitors(evenly(2_000, 100 * HOUR), seed=seed))]
        return sorted(prices)[3_000]

    assert middle_price(unsold_value=65) > middle_price() + 12 > 65


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"unsold_value": 201}, "unsold_value 201.00 is above every price"),
        ({"price_ending": "0.99", "price_step": "0.05"}, "price_ending 0.99 are not multiples of price_step 0.05"),
        ({"price_ending": "0.99", "min_price": 100, "max_price": "100.50"}, "no price from 100.00 to max_price 100.50"),
        ({"price_ending": "0.99", "prices": [90, "99.99"]}, "the price 90.00 is not one with price_ending 0.99"),
        ({"max_step": 0.1, "prices": [80, 100]}, "does not allow a move from 80.00 to 100.00"),
        ({"max_step": 0.01, "price_step": 10}, "max_step 0.01 does not allow a move"),
        ({"usual_price": "7.99", "price_ending": "0.99", "max_step": 0.1}, "a move from 7.99 to 8.99"),
        ({"usual_price": 4, "price_ending": 9, "policy": "fixed"}, "no price from 2.00 to max_price 8.00"),
        ({"max_price": 90}, "usual_price 100.00 is outside"),
        ({"traffic": "bursty"}, "steady"),
    ],
)
def test_terms_that_cannot_all_hold_are_refused_with_the_reason(terms, message):
    assert message in refusal(Pricer, **TERMS | terms)


def test_an_update_that_leaves_a_fixed_sale_no_price_is_refused():
    pricer = Pricer(stock=5, policy="fixed", usual_price=20)
    assert "no price from 10.00 to max_price 40.00" in refusal(pricer.update, price_ending=99)
    assert pricer.offer("a").price == 20


@pytest.mark.parametrize("policy", BUILT_IN)
def test_an_update_that_leaves_only_prices_below_unsold_value_is_refused(policy):
    pricer = Pricer(stock=10, buyers=500, prices=[20, 50], unsold_value=30, policy=policy)
    assert "unsold_value 30.00 is above every price" in refusal(pricer.update, max_price=40)
    assert pricer.offer("a").price == 50


@pytest.mark.parametrize("policy", LEARNERS)
@pytest.mark.parametrize(
    "terms",
    [
        {"usual_price": 35, "unsold_value": 35},
        {"usual_price": 50, "unsold_value": 35},
        {"max_price": 40, "price_ending": "0.99", "max_step": 0.05, "traffic": "launch"},
    ],
)
def test_a_public_price_leaves_its_floor_when_everybody_buys(policy, terms):
    pricer = Pricer(stock=400, buyers=4_000, price_interval=600, policy=policy, **terms)
    crowd = [(at, 0) for at in evenly(300, 3_000)] + [(3_000 + at, 1_000) for at in evenly(300, 5 * HOUR)]
    prices = [price for _, price in sell(pricer, crowd)]
    assert min(prices) < prices[-1] >= min(min(prices) * Decimal("1.3"), Decimal("39.99"))  # or the highest allowed


@pytest.mark.parametrize("policy", LEARNERS)
def test_a_max_step_that_would_hold_the_present_price_for_good_is_refused(policy):
    pricer = Pricer(stock=400, buyers=4_000, usual_price=25, price_ending="0.99", price_interval=600, policy=policy)
    assert sell(pricer, [(at, 0) for at in evenly(1_500, 10 * HOUR)])[-1][1] < 20
    assert "raise max_step, or raise min_price to 20.99" in refusal(pricer.update, max_step=0.05)
    pricer.update(max_step=0.05, min_price="20.99")
    assert pricer.offer("later", now=11 * HOUR).price >= Decimal("20.99")


@every_learner
def test_a_step_and_an_ending_hold_together(policy):
    pricer = Pricer(**TERMS, policy=policy, price_step=2, price_ending=8)
    prices = {price for _, price in sell(pricer, visitors(evenly(300, 12 * HOUR)))}
    assert {price % 10 for price in prices} == {8}
    pricer = Pricer(**TERMS, policy=policy, price_step=3, price_ending=9)
    assert {price % 30 for _, price in sell(pricer, visitors(evenly(300, 12 * HOUR)))} == {9}


@pytest.mark.parametrize(
    ("terms", "warning"),
    [
        ({"price_ending": "0.99", "max_step": 0.05}, "prices will not fall below 20.99"),
        ({"traffic": "launch"}, "only with ends_at"),
    ],
)
def test_terms_that_do_less_than_they_seem_to_are_warned_of_when_they_are_given(terms, warning):
    plain = {"stock": 5, "buyers": 50, "usual_price": "24.99"}
    pricer = Pricer(**plain)
    assert pricer.warnings == []
    pricer.update(**terms)
    for warnings in pricer.warnings, Pricer(**plain, **terms).warnings:
        assert [warning in text for text in warnings] == [True]
    pricer.update(add_stock=1)
    assert pricer.warnings == []


@pytest.mark.parametrize("floor", [{"usual_price": 50}, {"min_price": 5}, {"unsold_value": 5}, {"prices": [5, 9]}])
def test_open_warns_when_nothing_sets_a_floor(floor):
    terms = {"stock": 5, "buyers": 50, "max_price": 100}
    (warning,) = Pricer(**terms).warnings
    assert warning.startswith("nothing sets a floor")
    assert Pricer(**terms, **floor).warnings == []


@pytest.mark.parametrize("policy", LEARNERS)
def test_a_price_added_beside_another_can_be_offered(policy):
    pricer = Pricer(stock=100, buyers=400, prices=[30, 50, 70], policy=policy)
    pricer.offer("first", now=0)
    pricer.update(prices=[30, "49.99", 50, 70])
    sell(pricer, [(at, 49.995) for at in evenly(400, 40 * HOUR)])
    assert max(pricer.summary()["prices"], key=lambda row: row["sales"])["price"] == "49.99"
