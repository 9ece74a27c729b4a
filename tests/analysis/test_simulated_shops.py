"""Simulated shops: few who want the item, uneven traffic, slow carts, and the usual price beside each policy."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from sellthrough.analysis.reports.simulation import simulation_section
from sellthrough.analysis.simulation.arrivals import SHAPES, arrival_times
from sellthrough.analysis.simulation.benchmarks import best_fixed_price
from sellthrough.analysis.simulation.demand import Demand
from sellthrough.analysis.simulation.demo_products import PRODUCTS, SALE_LASTS_S
from sellthrough.analysis.simulation.habits import Orders
from sellthrough.analysis.simulation.selling import Buyers, at_usual_price, sell
from sellthrough.analysis.simulation.study import Scenario, study, terms_by_policy
from sellthrough.sale.terms.reading import opening_terms
from tests.support.rig import run_cli

DAY_S = 86_400
ALL_PAY_40 = Demand("alike", np.array([40.0]))


def test_only_the_converting_share_of_visitors_would_pay_anything():
    demand = Demand("two", np.array([10.0, 30.0])).wanted_by(0.1)
    values = demand.draw(np.random.default_rng(0), 100_000)
    assert [np.mean(values == value) for value in (0, 10, 30)] == pytest.approx([0.9, 0.05, 0.05], abs=0.003)
    assert demand.sale_rate(np.array([10, 30, 31])) == pytest.approx([0.1, 0.05, 0])


@pytest.mark.parametrize(
    ("shape", "first_tenth", "last_tenth"),
    [("steady", 0.1, 0.1), ("launch", 0.56, 0.025), ("last-minute", 0.025, 0.56), ("day-and-night", 0.1, 0.1)],
)
def test_visitors_come_when_the_shape_says(shape, first_tenth, last_tenth):
    """A rush's tenth has 0.75 · (1 − e^(−0.1/0.08)) of them, and a tenth of the even quarter."""
    shares = arrival_times(shape, 50_000, 10 * DAY_S, np.random.default_rng(0)) / (10 * DAY_S)
    assert (np.mean(shares < 0.1), np.mean(shares > 0.9)) == pytest.approx((first_tenth, last_tenth), abs=0.007)


@pytest.mark.parametrize("shape", SHAPES)
def test_every_visitor_comes_in_order_and_within_the_sale(shape):
    times_s = Scenario(ALL_PAY_40, 500, rate=5, delay_s=0, shape=shape).buyers(np.random.default_rng(0)).times_s
    assert len(times_s) == 500
    assert np.all(np.diff([0, *times_s, 100]) >= 0)


@pytest.mark.parametrize(("length_s", "day_s"), [(10 * DAY_S, DAY_S), (100, 50)])
def test_days_bring_three_visitors_in_four_and_a_short_sale_has_two_of_them(length_s, day_s):
    times_s = arrival_times("day-and-night", 50_000, length_s, np.random.default_rng(0))
    assert np.mean(times_s % day_s < day_s / 2) == pytest.approx(0.5 + 0.8 / np.pi, abs=0.007)


@pytest.mark.parametrize(
    ("deciding_s", "results"), [(0, {"reserved", "confirmed"}), (59, {"reserved", "confirmed"}), (61, {"expired"})]
)
def test_a_buyer_takes_a_cart_after_deciding_if_the_offer_still_stands(deciding_s, results):
    terms = opening_terms({"stock": 1, "policy": "fixed", "price": 10, "offer_ttl": 60})
    cart = Orders(np.array([1]), np.array([True]), np.array([False]))
    buyer = Buyers(np.zeros(1), np.array([10.0]), np.array([30.0]), cart, np.array([deciding_s]))
    assert sell(terms, buyer).ledger.results.keys() == results


def test_the_best_fixed_price_has_the_sellers_ending():
    terms = opening_terms({"stock": 1, "buyers": 1, "max_price": 100, "price_ending": "0.99"})
    assert best_fixed_price(ALL_PAY_40, terms, 1) == pytest.approx((39.99, 39.99))


@pytest.mark.parametrize(
    "rule", [{"price_ending": "0.99"}, {"price_step": 7}, {"prices": [20, 35]}, {"unsold_value": 33}]
)
def test_the_usual_price_is_charged_as_it_is_whatever_the_rules_for_ours(rule):
    terms = opening_terms({"stock": 3, "buyers": 5, "usual_price": 30} | rule)
    assert sell(at_usual_price(terms), Buyers(np.arange(5.0), np.full(5, 40.0))).revenue == 90


def at_36_beside(usual_price, demand=ALL_PAY_40, stock=3, arrivals=5, runs=2):
    given = {"stock": stock, "buyers": arrivals, "usual_price": usual_price, "price": 36}
    return study(Scenario(demand, arrivals, 1, 0), terms_by_policy(given, ["fixed"]), runs)


def test_the_usual_price_stands_beside_each_policy():
    figures, examples = at_36_beside(30)
    usual = {"price": 30, "revenue": 90, "low": 90, "high": 90, "sold": 3, "share_of_clairvoyant": 0.75}
    assert figures["usual_price"] == usual | {"prices_charged": {"lowest": 30, "average": 30, "highest": 30}}
    assert [policy["gain_over_usual"] for policy in figures["policies"]] == [{"share": 0.2, "low": 0.2, "high": 0.2}]
    section = simulation_section(figures, examples, Scenario(ALL_PAY_40, 3, 1, 0))
    assert section.rows[1] == ["usual price", "90.00", "90.00 to 90.00", "3.0", "75.0%"]
    assert "fixed +20.0% (+20.0% to +20.0%)" in section.notes[0]


def test_the_gain_is_measured_on_the_same_buyers_so_their_luck_cancels():
    figures, _ = at_36_beside(36, ALL_PAY_40.wanted_by(0.3), stock=50, arrivals=50, runs=10)
    (policy,) = figures["policies"]
    assert policy["low"] < policy["high"]
    assert policy["gain_over_usual"] == {"share": 0, "low": 0, "high": 0}


def test_there_is_no_gain_to_give_over_a_usual_price_that_sells_nothing():
    figures, examples = at_36_beside(41)
    assert figures["policies"][0]["gain_over_usual"] is None
    assert (
        simulation_section(figures, examples, Scenario(ALL_PAY_40, 3, 1, 0)).notes[0]
        == "The usual price, 41.00, sold nothing."
    )


def test_simulate_takes_a_shop_from_its_flags():
    flags = ["--usual-price=30", "--traffic=launch", "--conversion=0.2", "--stock=20", "--buyers=300", "--runs=2"]
    said = run_cli("simulate", *flags, "--policy=capped-ucb")
    assert "(lognormal, 20% want it, launch)" in said
    assert re.search(r"usual price +[\d.]+ .*Against the usual price, 30.00", said, re.DOTALL)


def test_the_real_traffic_may_differ_from_the_sellers_hint():
    flags = ["--traffic=launch", "--traffic-shape=last-minute", "--buyers=50", "--runs=2", "--policy=fixed", "--json"]
    assert json.loads(run_cli("simulate", *flags))["traffic_shape"] == "last-minute"


@pytest.mark.parametrize(
    ("flag", "cause"), [("--conversion=2", "--conversion"), ("--traffic-shape=x", "day-and-night")]
)
def test_a_mistake_in_a_shops_flags_is_named(flag, cause):
    assert cause in run_cli("simulate", flag, status=2)


@pytest.mark.parametrize("product", PRODUCTS)
@pytest.mark.slow
@pytest.mark.revenue
def test_the_demo_beats_the_usual_price_with_nearly_any_buyers(product):
    scenario, given = PRODUCTS[product].sale()
    terms, wins = opening_terms(given | {"ends_at": SALE_LASTS_S}), 0
    through_kafka_s = np.full(scenario.arrivals, 0.3)  # on a busy machine
    for seed in range(10):
        buyers = replace(scenario.buyers(np.random.default_rng(seed)), deciding_s=through_kafka_s)
        wins += sell(terms, buyers).revenue > sell(at_usual_price(terms), buyers).revenue
    assert wins >= 9
