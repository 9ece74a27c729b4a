"""The benchmarks against known answers, simulated sales, and comparisons of policies."""

import math

import numpy as np
import pytest
from scipy.stats import binom

from sellthrough.analysis.simulation import benchmarks
from sellthrough.analysis.simulation.benchmarks import best_fixed_price, clairvoyant, expected_sales, optimal_auction
from sellthrough.analysis.simulation.demand import Demand
from sellthrough.analysis.simulation.selling import Buyers, sell
from sellthrough.analysis.simulation.study import Scenario, mean_and_margin, study, terms_by_policy
from sellthrough.sale.terms import Terms
from sellthrough.sale.terms.reading import opening_terms

UNIFORM = Demand("uniform", np.arange(10_000) / 100)


def items(stock):
    return Terms(stock=stock, buyers=1, max_price=10_000)


def test_expected_sales_is_the_binomial_sum():
    exact = sum(min(4, n) * math.comb(20, n) * 0.3**n * 0.7 ** (20 - n) for n in range(21))
    assert expected_sales(20, 0.3, 4) == pytest.approx(exact)


def test_one_item_and_two_uniform_buyers():
    """The textbook case: p(1 − p²) peaks at 1/√3; asking 5/8 and then 1/2 earns 25/64; Myerson's auction 5/12."""
    assert best_fixed_price(UNIFORM, items(1), 2) == pytest.approx((100 / 3**0.5, 200 / 3**1.5), rel=1e-3)
    assert clairvoyant(UNIFORM, items(1), 2) == pytest.approx(100 * 25 / 64, rel=1e-3)
    assert optimal_auction(UNIFORM, items(1), 2) == pytest.approx(100 * 5 / 12, rel=1e-3)


def test_with_stock_for_all_every_benchmark_is_the_monopoly_revenue():
    terms = items(50)
    revenues = (
        best_fixed_price(UNIFORM, terms, 40)[1],
        clairvoyant(UNIFORM, terms, 40),
        optimal_auction(UNIFORM, terms, 40),
    )
    assert revenues == pytest.approx([1_000] * 3)


def test_two_values_by_hand():
    """Values 60 and 100, evenly. Ask 100 and then 60, for 80; so does the auction, at 100·3/4 + 20·1/4."""
    demand = Demand("two", np.array([60.0, 100.0]))
    assert best_fixed_price(demand, items(1), 2) == pytest.approx((100, 75))
    assert (clairvoyant(demand, items(1), 2), optimal_auction(demand, items(1), 2)) == pytest.approx((80, 80))


@pytest.mark.parametrize(("count", "student"), [(2, 12.706), (5, 2.776), (31, 2.042)])
def test_the_interval_uses_students_t(count, student):
    samples = np.arange(count, dtype=float)
    assert mean_and_margin(samples.tolist())[1] == pytest.approx(student * samples.std(ddof=1) / count**0.5, rel=3e-4)


@pytest.mark.parametrize(("buyers", "rate", "stock"), [(10**6, 0.3, 300_100), (5_000, 0.001, 4), (400, 0.99, 397)])
def test_expected_sales_among_many_buyers_agrees_with_scipy(buyers, rate, stock):
    exact = binom.sf(np.arange(stock), buyers, rate).sum()
    assert expected_sales(buyers, rate, stock) == pytest.approx(exact, rel=1e-9)


def test_benchmarks_keep_to_the_sellers_ladder_and_bounds():
    """With one buyer, a price p earns p(1 − p/100)."""
    assert best_fixed_price(
        UNIFORM, Terms(stock=1, buyers=1, max_price=10_000, prices=(2_000, 7_000)), 1
    ) == pytest.approx((70, 21))
    assert best_fixed_price(UNIFORM, Terms(stock=1, buyers=1, max_price=3_000), 1) == pytest.approx((30, 21))
    assert best_fixed_price(UNIFORM, Terms(stock=1, buyers=1, max_price=10_000, min_price=9_000), 1) == pytest.approx(
        (90, 9)
    )


def test_when_nobody_pays_the_lowest_price_the_benchmarks_are_zero():
    demand, terms = Demand("poor", np.array([1.0])), Terms(stock=1, buyers=1, max_price=900, prices=(500, 700, 900))
    assert best_fixed_price(demand, terms, 3) == (9, 0)
    assert clairvoyant(demand, terms, 3) == optimal_auction(demand, terms, 3) == 0


def test_a_huge_sale_has_no_clairvoyant():
    assert clairvoyant(UNIFORM, items(10**5), 10**5) is None


@pytest.mark.parametrize(
    ("name", "median"), [("uniform", 100), ("normal", 110), ("exponential", 50 * math.log(2)), ("lognormal", 60)]
)
def test_a_named_demand_has_its_median_and_stays_within_max_price(name, median):
    demand = Demand.named(name, 200)
    assert demand.sale_rate(np.array([0, median, 200.01])) == pytest.approx([1, 0.5, 0], abs=0.01)
    assert demand.name == name
    assert np.array_equal(demand.values, Demand.named(name, 200).values)


def at_ten(stock, **more):
    return opening_terms({"stock": stock, "buyers": 5, "max_price": 20, "policy": "fixed", "price": 10} | more)


def test_buyers_pay_when_their_value_reaches_the_price_until_the_stock_is_gone():
    outcome = sell(at_ten(2), Buyers(np.arange(5.0), np.array([9.999, 10, 15, 20, 20])))
    assert outcome.revenue == 20
    assert outcome.ledger.results == {"declined": 1, "confirmed": 2}
    assert outcome.path == [(0, 10, 2), (1, 10, 2), (2, 10, 1), (3, None, 0), (4, None, 0)]


def test_slow_buyers_pay_later_or_too_late_and_the_others_stay_silent():
    buyers = Buyers(np.arange(4.0), np.array([10.0, 5, 10, 10]), waits_s=np.array([2.0, 0, 61, 59]))
    outcome = sell(at_ten(5, offer_ttl=60), buyers)
    assert outcome.ledger.results == {"confirmed": 2, "expired": 1}
    assert [left for _, _, left in outcome.path] == [5, 5, 4, 4]


def test_an_item_held_for_a_silent_buyer_is_offered_again_after_the_offer_lapses():
    buyers = Buyers(np.array([0.0, 1, 100]), np.array([5.0, 10, 10]), waits_s=np.zeros(3))
    outcome = sell(at_ten(1, hold=True, offer_ttl=60), buyers)
    assert [price for _, price, _ in outcome.path] == [10, None, 10]
    assert outcome.revenue == 10


def test_a_long_sale_keeps_an_even_sample_of_its_course():
    outcome = sell(at_ten(1), Buyers(np.arange(1_500.0), np.zeros(1_500)))
    assert [second for second, _, _ in outcome.path] == list(range(0, 1_500, 3))


def test_a_scenarios_buyers_come_at_its_rate_and_pay_after_its_delay():
    buyers = Scenario(UNIFORM, 10_000, rate=4, delay_s=30).buyers(np.random.default_rng(0))
    assert np.all(np.diff(buyers.times_s) >= 0)
    means = buyers.times_s.mean(), buyers.values.mean(), buyers.waits_s.mean()
    assert means == pytest.approx((1_250, 50, 30), rel=0.03)
    assert Scenario(UNIFORM, 5, rate=4, delay_s=0).buyers(np.random.default_rng(0)).waits_s is None


def test_a_given_price_goes_to_the_policy_fixed_alone():
    policies = terms_by_policy({"stock": 1, "buyers": 2, "max_price": 9, "price": 4}, ["Fixed", "adaptive"])
    assert {name: terms.price for name, terms in policies.items()} == {"fixed": 400, "adaptive": None}


def compared(values, runs, stock=3, arrivals=5, names=("fixed",), **more):
    policies = terms_by_policy({"stock": stock, "buyers": arrivals, "max_price": 100} | more, names)
    return study(Scenario(Demand("given", np.array(values)), arrivals, 1, 0), policies, runs)


def test_when_all_buyers_are_alike_a_study_has_exact_figures():
    figures, examples = compared([30.25], runs=2, price=10.05)
    assert figures == {
        "demand": "given",
        "currency": "USD",
        "stock": 3,
        "arrivals": 5,
        "conversion": 1,
        "traffic_shape": "steady",
        "rate": 1,
        "runs": 2,
        "confidence": 0.95,
        "policies": [
            {
                "policy": "fixed",
                "revenue": 30.15,
                "low": 30.15,
                "high": 30.15,
                "sold": 3,
                "share_of_clairvoyant": 0.3322,
                "prices_charged": {"lowest": 10.05, "average": 10.05, "highest": 10.05},
            }
        ],
        "benchmarks": {
            "method": "exact",
            "best_fixed_price": 30.25,
            "best_fixed_revenue": 90.75,
            "clairvoyant_revenue": 90.75,
            "optimal_auction_revenue": 90.75,
        },
    }
    assert examples["fixed"].revenue == 30.15


def test_simulating_the_best_fixed_price_finds_its_exact_revenue_and_spread():
    """Half of 16 buyers pay 80: a run earns 640 on average, with a standard deviation of 80 · 2."""
    (fixed,) = compared([0.0, 80.0], runs=100, stock=16, arrivals=16)[0]["policies"]
    assert fixed["low"] < 640 < fixed["high"]
    assert (fixed["revenue"] - fixed["low"], fixed["high"] - fixed["revenue"]) == pytest.approx([32, 32], rel=0.2)
    assert fixed["sold"] == round(fixed["revenue"] / 80, 1)


def test_a_study_repeats_with_its_seed_and_changes_with_another():
    first, again, other = (compared(UNIFORM.values[::100], 4, 20, 30, seed=seed)[0] for seed in (1, 1, 2))
    assert first == again != other


def test_a_study_too_large_for_the_clairvoyant_gives_no_shares_of_it(monkeypatch):
    monkeypatch.setattr(benchmarks, "MOST_STEPS", 0)
    figures, _ = compared([30.0], runs=2)
    assert figures["benchmarks"]["clairvoyant_revenue"] is figures["policies"][0]["share_of_clairvoyant"] is None


def test_each_run_gives_the_policy_its_own_seed(monkeypatch):
    seeds = []

    def sell_noting_seed(terms, buyers):
        seeds.append(terms.seed)
        return sell(terms, buyers)

    monkeypatch.setattr("sellthrough.analysis.simulation.study.sell", sell_noting_seed)
    compared([30.0], runs=3, seed=7)
    assert seeds == [7, 8, 9]


def test_the_clairvoyant_holds_for_prices_below_one_unit():
    """The textbook case again, with values up to 1."""
    demand = Demand("cheap", np.arange(100) / 100)
    assert clairvoyant(demand, Terms(stock=1, buyers=1, max_price=100), 2) == pytest.approx(25 / 64, rel=1e-3)
