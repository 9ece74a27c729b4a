"""The benchmarks against known answers, and the simulate command."""

import json
import math
import re

import numpy as np
import pytest

from sellthrough.analysis.simulation.benchmarks import best_fixed_price, clairvoyant, expected_sales, optimal_auction
from sellthrough.analysis.simulation.demand import Demand
from sellthrough.analysis.simulation.study import mean_and_margin
from sellthrough.sale.terms import Terms
from tests.support.rig import run_cli

UNIFORM = Demand("uniform", np.arange(10_000) / 100)


def items(stock):
    return Terms(stock, 1, max_price=10_000)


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
    found = (
        best_fixed_price(UNIFORM, terms, 40)[1],
        clairvoyant(UNIFORM, terms, 40),
        optimal_auction(UNIFORM, terms, 40),
    )
    assert found == pytest.approx([1_000] * 3)


def test_two_values_by_hand():
    """Values 60 and 100, evenly. Ask 100 and then 60, for 80; so does the auction, at 100·3/4 + 20·1/4."""
    demand = Demand("two", np.array([60.0, 100.0]))
    assert best_fixed_price(demand, items(1), 2) == pytest.approx((100, 75))
    assert (clairvoyant(demand, items(1), 2), optimal_auction(demand, items(1), 2)) == pytest.approx((80, 80))


@pytest.mark.parametrize(("count", "student"), [(2, 12.706), (5, 2.776), (31, 2.042)])
def test_the_interval_uses_students_t(count, student):
    samples = np.arange(count, dtype=float)
    assert mean_and_margin(samples.tolist())[1] == pytest.approx(student * samples.std(ddof=1) / count**0.5, rel=0.02)


def test_simulating_the_best_fixed_price_finds_its_exact_revenue():
    found = json.loads(run_cli("simulate", "--policy", "fixed", "--runs", 200, "--json"))
    (fixed,), marks = found["policies"], found["benchmarks"]
    assert fixed["low"] < marks["best_fixed_revenue"] < fixed["high"]
    assert marks["best_fixed_revenue"] < marks["clairvoyant_revenue"] < marks["optimal_auction_revenue"]


def test_the_report_is_self_contained_and_keeps_names_as_text(tmp_path):
    values, report = tmp_path / "<b>bids.csv", tmp_path / "report.html"
    values.write_text("\n".join(map(str, range(10, 90))))
    said = run_cli("simulate", "--values", values, "--runs", 2, "--delay", 9, "--timed", "--report", report)
    assert re.search(r"adaptive .* to .*%", said)
    page = report.read_text()
    assert (page.count("<svg"), "&lt;b&gt;bids" in page) == (4, True)
    assert not re.search("<b>|<script|src=|href=", page)
