"""Backtests of recordings whose buyers' true values are known."""

import numpy as np
import pytest

from sellthrough.analysis.backtest.estimate import backtest, has_one_price
from sellthrough.analysis.backtest.findings import findings
from sellthrough.analysis.backtest.history import History, Visit
from sellthrough.analysis.reports.charts import GREY, Bar
from sellthrough.analysis.simulation.selling import Outcome
from sellthrough.errors import InvalidInput
from sellthrough.sale.ledger import Tally
from sellthrough.sale.terms.reading import opening_terms
from tests.benchmarks.coverage import trial
from tests.support.stored import ledger_of

START_MS = 1_700_000_000_000
VALUES = np.random.default_rng(0).uniform(0, 100, 300)


def logged(prices, values=VALUES, wait_ms=0, **terms):
    """One buyer a second sees the prices in turn. With `wait_ms`, buyers pay that late and the others stay silent."""
    history = History("hat", opening_terms({"stock": len(values), "buyers": len(values), "max_price": 100} | terms))
    for number, (price, value) in enumerate(zip(np.resize(prices, len(values)), values, strict=True)):
        at_ms, wanted = START_MS + 1_000 * number, bool(0 < price <= value)
        answers = wanted or (price and not wait_ms)
        history.visits.append(Visit(at_ms, round(100 * price), wanted, at_ms + wait_ms if answers else None))
        history.visits[-1].charged = round(100 * price) * wanted
        history.charged += history.visits[-1].charged
    return history


def at_fixed_price(history, price, draws=5, seed=0, **terms):
    given = {"stock": history.terms.stock, "buyers": 300, "max_price": 100, "policy": "fixed", "price": price}
    return backtest(history, {"fixed": opening_terms(given | terms)}, draws, seed)


def row_at(*arguments, **options):
    return at_fixed_price(*arguments, **options).figures["policies"][0]


@pytest.mark.slow
@pytest.mark.revenue
def test_intervals_usually_cover_the_truth():
    trials = [trial(seed, draws=20, targets=("capped-ucb", "fixed")) for seed in range(20)]
    assert sum(row["low"] <= truth <= row["high"] for row, truth in trials) >= 15


def test_the_recorded_price_earns_exactly_the_recorded_revenue():
    revenue = 70.25 * np.sum(VALUES >= 70.25)
    row = {"policy": "fixed", "kind": "estimate", "revenue": revenue, "low": revenue, "high": revenue}
    assert at_fixed_price(logged([70.25, 70.25], stock=200), 70.25).figures == {
        "product_id": "hat",
        "currency": "USD",
        "stock": 200,
        "arrivals": 300,
        "offers": 300,
        "order_sizes": {1: np.sum(VALUES >= 70.25)},
        "items_sold": np.sum(VALUES >= 70.25),
        "unpaid_carts": 0,
        "lowest_tried": 70.25,
        "highest_tried": 70.25,
        "actual_revenue": revenue,
        "actual_prices_charged": (prices := dict.fromkeys(("lowest", "average", "highest"), 70.25)),
        "seconds": 299,
        "policies": [row | {"untried_share": 0, "prices_charged": prices}],
    }


def test_a_price_among_the_tried_ones_is_estimated_near_its_true_revenue():
    row, truth = row_at(logged([40, 45, 50, 55, 60]), 48, draws=30), 48 * np.sum(VALUES >= 48)
    assert row["revenue"] == pytest.approx(truth, rel=0.06)
    assert 0.85 * truth < row["low"] < truth < row["high"] < 1.15 * truth
    assert row["low"] < row["revenue"] < row["high"]


def test_buyers_who_saw_no_price_are_like_the_others_and_widen_the_interval():
    """150 buyers are known and 150 are not. The unknown sales have a variance of 37.5 + 37.5 from the unknown rate."""
    figures = at_fixed_price(logged([50, 0], np.tile([80, 80, 20, 20], 75)), 50, draws=60).figures
    (row,) = figures["policies"]
    assert (figures["arrivals"], figures["offers"]) == (300, 150)
    assert row["revenue"] == pytest.approx(50 * 150, rel=0.04)
    assert row["high"] - row["low"] == pytest.approx(2 * 1.645 * 50 * 75**0.5, rel=0.25)


def test_a_backtest_repeats_with_its_seed_and_changes_with_another():
    first, again, other = (row_at(logged([40, 50], VALUES[:100]), 45, seed=seed) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(("price", "fewest", "most"), [(100, 0, np.sum(VALUES >= 70)), (30, np.sum(VALUES >= 70), 300)])
def test_an_untried_price_gets_the_bounds_that_the_recorded_answers_allow(price, fewest, most):
    row = row_at(logged([70]), price, draws=2)
    assert (row["kind"], row["revenue"], row["untried_share"]) == ("bounds", None, 1)
    assert (row["low"], row["high"]) == (price * fewest, price * most)


@pytest.mark.parametrize(
    ("tried", "price", "kind"),
    [
        ([50], 51, "estimate"),
        ([50], 49, "estimate"),
        ([50], 52, "bounds"),
        ([20, 50, 65, 90], 57, "estimate"),
        ([20, 50, 66, 70], 57, "bounds"),
        ([50, 60], 40, "bounds"),
        ([50, 60], 70, "bounds"),
    ],
)
def test_a_price_counts_as_tried_beside_a_tried_one_or_in_a_narrow_gap(tried, price, kind):
    assert row_at(logged(tried, VALUES[:20]), price, draws=2)["kind"] == kind


@pytest.mark.parametrize(("offer_ttl", "revenue"), [(31, 50 * np.sum(VALUES[:40] >= 50)), (29, 0)])
def test_buyers_take_as_long_to_pay_as_they_did(offer_ttl, revenue):
    assert row_at(logged([50], VALUES[:40], wait_ms=30_000), 50, offer_ttl=offer_ttl)["revenue"] == revenue


def test_a_sale_with_an_end_stops_at_that_moment_of_the_recording():
    row = row_at(logged([50], np.full(40, 80)), 50, ends_at=START_MS / 1000 + 9.5)
    assert row["revenue"] == 50 * 10


def test_the_fitted_demand_is_near_the_true_one_at_the_tried_prices():
    fitted = at_fixed_price(logged([20, 40, 60, 80]), 40, draws=10).fitted
    assert fitted.sale_rate(np.array([20, 40, 60, 80])) == pytest.approx([0.8, 0.6, 0.4, 0.2], abs=0.12)


@pytest.mark.parametrize(("prices", "is_one"), [([0], True), ([20, 21], True), ([20, 20.5, 21.01], False)])
def test_prices_within_five_percent_count_as_one(prices, is_one):
    assert has_one_price(logged(prices)) == is_one


def judged(*sales, advance=lambda _: None, **given):
    return findings(sales, ["fixed"], {"price": 50} | given, 2, advance)


FIFTY = np.tile([80, 20], 25)  # the fewest buyers that get a backtest


def test_an_estimate_is_shown_beside_the_actual_revenue():
    steps = []
    document, (section, _) = judged(*[logged([50, 60], FIFTY, stock=30)] * 2, advance=steps.append)
    assert (document["confidence"], len(document["sales"]), document["unjudged"], document["notes"]) == (0.9, 2, [], [])
    assert steps == [0.25] * 4
    assert section.title == "hat: 30 items, 50 buyers"
    assert section.headers == ["", "revenue, USD", "90% interval", "bounds"]
    row = document["sales"][0]["policies"][0]
    assert section.rows == [
        ["actual", "1,250.00", "", ""],
        ["fixed", f"{row['revenue']:,.2f}", f"{row['low']:,.2f} to {row['high']:,.2f}", ""],
    ]
    assert section.notes == ["The recording tried prices from 50.00 to 60.00. Revenue is before refunds."]
    assert section.charts[3].series[0].name == "fitted demand"
    assert section.charts[2].bars[-1] == Bar("actual", GREY, 1_250)
    assert section.prices.rows[0] == ["actual", "50.00", "50.00", "50.00"]
    assert "the 1,250.00 USD that the sale earned" in section.verdict


def test_bounds_are_shown_in_their_own_column_with_the_reason():
    _, (caveats, section) = judged(logged([70], FIFTY), price=90)
    assert caveats.notes[0].startswith("1 of 1 products were offered at about one price")
    assert section.rows[1] == ["fixed", "-", "", "0.00 to 2,250.00"]
    assert "never tried (100% of its offers" in section.notes[0]


def test_sales_with_too_few_offers_get_bounds_summed_by_currency():
    """Of three buyers, one bought and may pay 100. The others refused 40.25 and 30, and there are two items."""
    small = logged([40.25, 30, 50.5], [0, 0, 90], stock=2)
    document, (section,) = judged(small, small, logged([40, 50], np.zeros(49), stock=1, currency="EUR"))
    assert document["sales"] == []
    assert document["unjudged"] == [
        {"currency": "USD", "sales": 2, "actual_revenue": 101, "low": 0, "high": 280.5},
        {"currency": "EUR", "sales": 1, "actual_revenue": 0, "low": 0, "high": 50},
    ]
    assert section.rows == [["USD", "2", "101.00", "0 to 280.50"], ["EUR", "1", "0.00", "0 to 50.00"]]
    assert (section.title, section.headers[1:]) == (
        "What this recording cannot tell",
        ["sales", "actual revenue", "bounds"],
    )
    assert "fewer than 50 offers" in section.notes[0]


@pytest.mark.parametrize(("one_price", "backtests"), [(5, 6), (6, 1)])
def test_more_than_five_sales_at_one_price_get_no_backtests(one_price, backtests):
    document, _ = judged(logged([50, 60], FIFTY), *[logged([50], FIFTY)] * one_price)
    assert len(document["sales"]) == backtests


def test_given_terms_replace_the_recorded_ones():
    document, _ = judged(logged([50], FIFTY), stock=3, currency=" usd")
    assert document["sales"][0]["policies"][0]["revenue"] == 150


@pytest.mark.parametrize(
    ("prices", "given", "cause"),
    [([0], {}, "no offered prices"), ([50], {"currency": "EUR"}, "is in USD"), ([50], {"price": None}, "needs")],
)
def test_a_backtest_that_cannot_be_run_is_refused(prices, given, cause):
    with pytest.raises(InvalidInput, match=cause):
        judged(logged(prices, FIFTY), **given)


def test_the_lower_bound_counts_buyers_who_paid_a_higher_tried_price():
    """All who saw 40 or 80 bought. At 60, those who saw 80 surely buy, and those who saw 40 may not."""
    row = row_at(logged([40, 80], np.full(2, 90)), 60, draws=20)
    assert (row["kind"], row["low"], row["high"]) == ("bounds", 60, 120)


@pytest.mark.parametrize(
    ("recorded", "buyers"),
    [({"buyers": 999}, 999), ({"buyers": None, "ends_at": START_MS / 1000 + 99}, None)],
)
def test_policies_are_told_what_the_seller_expected_and_not_how_many_came(recorded, buyers, monkeypatch):
    told = []

    def backtest_noting_terms(history, policies, draws, seed, on_run):
        told.append((policies["fixed"].buyers, seed))
        return backtest(history, policies, draws, seed, on_run)

    monkeypatch.setattr("sellthrough.analysis.backtest.findings.backtest", backtest_noting_terms)
    judged(logged([50], FIFTY, **recorded), seed=7)
    assert told == [(buyers, 7)]


def test_progress_adds_up_to_one_over_several_policies():
    steps = []
    findings([logged([50], FIFTY)], ["fixed", "capped-ucb-paper"], {"price": 50}, 2, steps.append)
    assert steps == [0.25] * 4


@pytest.mark.parametrize(("declines", "revenue"), [(3, 50), (2, 0)])
def test_buyers_who_will_not_pay_free_a_held_item_only_if_most_of_them_declined_aloud(declines, revenue):
    history = logged([50], [0, 0, 0, 0, 80], stock=1)
    for visit in history.visits[declines:4]:
        visit.answered_ms = None
    assert row_at(history, 50, hold=True)["revenue"] == revenue


def test_a_backtests_clock_starts_at_the_first_visit():
    path = at_fixed_price(logged([50], np.zeros(3)), 50).examples["fixed"].path
    assert [second for second, _, _ in path] == [0, 1, 2]


def test_each_draw_has_its_own_seed_and_a_fifth_of_untried_revenue_still_gets_an_estimate(monkeypatch):
    """A tenth of the offers and a fifth of the revenue are at the untried price 100."""
    seeds = []

    def sell_at_two_prices(terms, buyers):
        seeds.append(terms.seed)
        return Outcome(ledger_of(terms, 1, 0, tallies={5_000: Tally(9, 8), 10_000: Tally(1, 1)}))

    monkeypatch.setattr("sellthrough.analysis.backtest.estimate.sell", sell_at_two_prices)
    row = row_at(logged([50], FIFTY), 50, draws=2)
    assert (seeds, row["kind"], row["untried_share"]) == ([0, 1], "estimate", 0.2)


@pytest.mark.parametrize(("bounds", "price"), [({}, 50), ({"max_price": 40}, 40), ({"min_price": 60}, 60)])
def test_without_a_price_fixed_charges_the_usual_one_or_the_nearest_within_new_bounds(bounds, price):
    """All 50 buyers bought at 70."""
    history = logged([70], np.full(50, 80), usual_price=50)
    (policy,) = findings([history], ["fixed"], bounds, 2, lambda _: None)[0]["sales"][0]["policies"]
    assert policy["low"] == policy["high"] == 50 * price
