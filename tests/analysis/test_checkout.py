"""Carts, order sizes and attempts in simulations, replays, logs and backtests."""

import json
from pathlib import Path

import numpy as np
import pytest

from sellthrough.analysis.backtest.estimate import backtest
from sellthrough.analysis.backtest.findings import findings
from sellthrough.analysis.backtest.history import histories
from sellthrough.analysis.files.recording import Line, State
from sellthrough.analysis.files.text import Reading
from sellthrough.analysis.replay.offline import replay
from sellthrough.analysis.replay.preparing import with_openings
from sellthrough.analysis.replay.selection import Selection, read_traffic
from sellthrough.analysis.replay.verify import verify
from sellthrough.analysis.simulation.benchmarks import best_fixed_price, search_fixed_price
from sellthrough.analysis.simulation.demand import Demand
from sellthrough.analysis.simulation.habits import Habits, Orders
from sellthrough.analysis.simulation.selling import Buyers, sell
from sellthrough.analysis.simulation.study import Scenario, study
from sellthrough.errors import InvalidInput
from sellthrough.sale.events import Arrival, Purchase
from sellthrough.sale.revisions import current_revisions
from sellthrough.sale.terms.reading import opening_terms
from tests.support.recordings import answered, opened, viewed, with_answer
from tests.support.rig import run_cli
from tests.support.stored import ledger_of

AT_TEN = {"stock": 4, "buyers": 9, "max_price": 20, "policy": "fixed", "price": 10, "offer_ttl": 60}


def revenue_from_carts(*buyers, **terms):
    """Each buyer is (second of arrival, seconds to pay, items, abandons)."""
    times, waits, quantities, abandons = map(np.array, zip(*buyers, strict=True))
    orders = Orders(quantities, np.full(len(buyers), True), abandons)
    return sell(opening_terms(AT_TEN | terms), Buyers(times, np.full(len(buyers), 10.0), waits, orders)).revenue


def test_a_slow_payers_cart_keeps_its_items_from_a_quicker_buyer():
    assert revenue_from_carts((0, 50, 3, False), (1, 1, 2, False)) == 30


@pytest.mark.parametrize(("second", "revenue"), [(59, 0), (61, 20)])
def test_an_abandoned_cart_earns_nothing_and_blocks_its_items_until_it_expires(second, revenue):
    assert revenue_from_carts((0, 1, 3, True), (second, 1, 2, False)) == revenue


@pytest.mark.parametrize(("wait", "revenue"), [(179, 10), (181, 0)])
def test_a_slow_payer_renews_the_cart_up_to_three_times_its_length(wait, revenue):
    assert revenue_from_carts((0, wait, 1, False)) == revenue


def test_habits_are_drawn_in_the_given_shares():
    orders = Habits.read(True, "0.25", "30,0,70").draw(np.random.default_rng(0), 20_000)
    assert np.bincount(orders.quantities) / 20_000 == pytest.approx([0, 0.3, 0, 0.7], abs=0.01)
    assert orders.abandons.mean() == pytest.approx(0.25, abs=0.01)


@pytest.mark.parametrize(
    "flags",
    [(False, "0.2", None), (True, "20", None), (True, "nan", None), (False, None, "0,0"), (False, None, "1,-1")],
)
def test_impossible_habits_are_refused_with_the_flags_name(flags):
    with pytest.raises(InvalidInput, match=r"--abandon|--order-sizes"):
        Habits.read(*flags)


def test_with_orders_for_two_the_best_fixed_price_is_simulated_and_the_other_benchmarks_are_absent():
    """Five buyers who would each pay 8 for two items."""
    scenario = Scenario(Demand("eight", np.array([8.0])), 5, 1, 0, Habits(order_sizes=(0, 1)))
    figures, _ = study(scenario, {"fixed": opening_terms(AT_TEN | {"stock": 99, "price": 4})}, runs=2)
    assert list(figures["benchmarks"].values()) == ["simulated", 8, 80, None, None]
    assert [figures["policies"][0][key] for key in ("revenue", "sold", "share_of_clairvoyant")] == [40, 10, None]


def test_the_search_finds_the_top_of_a_parabola_from_a_poor_guess():
    assert search_fixed_price(np.arange(1.0, 1_001), 3, lambda price: price * (860 - price)) == (430, 430**2)


def test_the_best_fixed_price_is_a_multiple_of_the_price_step():
    assert best_fixed_price(Demand("one", np.array([14.0])), opening_terms(AT_TEN | {"price_step": 5}), 3) == (10, 30)


def test_simulate_says_which_benchmarks_do_not_apply_to_abandoned_carts():
    said = run_cli("simulate", "--buyers", 50, "--runs", 2, "--carts", "--abandon", 0.5, "--order-sizes", "1,1")
    assert "do not apply" in " ".join(said.split())
    assert "exact" not in said


def test_a_priced_out_reserve_becomes_a_decline_and_leaves_the_stock_to_others():
    lines = [opened(**AT_TEN), viewed("a", 9), viewed("b", 10)]
    lines += [answered(arrival, "reserve", quantity=3, attempt_id="card") for arrival in "ab"]
    replayed, ledgers = replay([[*lines, *(answered(arrival, attempt_id="card") for arrival in "ab")]], False)
    assert replayed.results == {"applied": 1, "declined": 2, "reserved": 1, "confirmed": 1}
    assert ledgers["hat"].revenue == 3_000


def test_a_sale_under_way_is_opened_with_its_checkout_terms():
    checkout = {"starts_at": 5, "cart_ttl": 7, "max_cart_time": 9, "max_quantity": 2, "max_per_buyer": 3}
    terms = opening_terms(AT_TEN | checkout | {"price_step": 5})
    line = Line(state=State({"hat": ledger_of(terms, sale=1, opened_ms=0)}))
    assert replay(with_openings([[line]], {}, pytest.fail), False)[1]["hat"].terms == terms


def lines_of(path, warn=pytest.fail):
    return [line for chunk in read_traffic(path, Selection(), Reading(warn=warn)).chunks for line in chunk]


def test_a_first_release_recording_verifies_by_its_own_rules_and_not_by_todays():
    """Made by that release: it refused to raise cancel_window, and did not restock an earlier sale's item."""
    lines = lines_of(Path(__file__).parents[1] / "samples" / "recording-1-older-rules.jsonl.gz")
    statuses = [json.loads(bytes(line.answer))["status"] for line in lines if line.event]
    assert (statuses[3], statuses[-2:]) == ("refused", ["cancelled", "sold_out"])
    assert verify([lines]) == (10, None)
    todays = [Line(partition, revisions=current_revisions()) for partition in (0, 1)]
    assert verify([todays, lines])[0] == 3


def test_a_kcat_dump_keeps_its_checkout_fields_and_leaves_out_a_bad_quantity(tmp_path):
    payloads = [
        {"action": "reserve", "quantity": 4, "attempt_id": 7},
        {"quantity": "two"},
        {},
        {"action": "cancel", "quantity": 1, "attempt_id": "damaged", "restock": False},
    ]
    records = [
        {
            "topic": "pricing.purchases",
            "ts": 1.7e12,
            "payload": json.dumps({"product_id": "hat", "arrival_id": "a"} | it),
        }
        for it in payloads
    ]
    (tmp_path / "dump.jsonl").write_text("".join(json.dumps(record) + "\n" for record in records))
    warnings = []
    assert [line.event for line in lines_of(tmp_path / "dump.jsonl", warnings.append)] == [
        Arrival("hat", "a"),
        Purchase("hat", "a", "reserve", 4, "7"),
        Purchase("hat", "a"),
        Purchase("hat", "a", "cancel", 1, "damaged", restock=False),
    ]
    assert warnings == ["left out line 2: the quantity 'two' is not a number of items"]


def test_a_logs_cart_order_and_two_refunds_belong_to_one_view(tmp_path):
    events = ["view,", "reserve,4", "purchase,4", "refund,-1", "refund,1"]
    rows = [f"{1_700_000_000 + second},hat,ann,{event}\n" for second, event in enumerate(events)]
    (tmp_path / "log.csv").write_text("".join(["time,product,user,event,qty\n", *rows]))
    replayed, ledgers = replay([[opened(**AT_TEN)], lines_of(tmp_path / "log.csv")], False)
    assert (replayed.offers, ledgers["hat"].sold, ledgers["hat"].revenue) == ({"offered": 1}, 2, 2_000)


def test_an_order_after_a_failed_card_is_counted_once_with_its_own_items():
    steps = [("buy", "1", 3, "confirmed"), ("cancel", "1", 3, "cancelled"), *[("buy", "2", 2, "confirmed")] * 2]
    lines = [with_answer(answered("a", step, attempt_id=id, quantity=items), said) for step, id, items, said in steps]
    (history,) = histories([[opened(), viewed("a", 10), *lines]])
    assert (history.charged, history.visits[0].quantity) == (2_000, 2)


def sale_with_every_other_cart_paid(buyers):
    """It starts late in the recording's time. Each buyer reserves three items at 10."""
    lines = [opened(**AT_TEN | {"stock": 1_000, "starts_at": 500})]
    for number in range(buyers):
        at_ms, arrival = 500_000 + 1_000 * number, f"a{number}"
        lines += [viewed(arrival, 10, at_ms), answered(arrival, "reserve", at_ms, quantity=3)]
        lines += [answered(arrival, "buy", at_ms + 500)] * (number % 2)
    return histories([lines])[0]


def test_a_backtest_at_the_recorded_price_earns_the_paid_carts_alone():
    history = sale_with_every_other_cart_paid(60)
    figures = backtest(history, {"fixed": history.terms}, draws=20, seed=0).figures
    assert [figures[key] for key in ("actual_revenue", "items_sold", "unpaid_carts")] == [900, 90, 30]
    assert [figures["policies"][0][key] for key in ("low", "revenue", "high")] == [900] * 3


def test_the_bound_for_a_small_sale_counts_every_item_asked_for():
    document, _ = findings([sale_with_every_other_cart_paid(4)], ["adaptive"], {}, 20, lambda _: None)
    assert [document["unjudged"][0][key] for key in ("actual_revenue", "high")] == [60, 4 * 3 * 20]
