"""What a sale says it is worth, against what is known of the shop."""

import json
import pickle
from datetime import datetime
from decimal import Decimal

import pytest

from sellthrough import Pricer
from sellthrough.sale.policy import BUILT_IN
from tests.outlook.shop import TERMS, VISITORS, finished, holds, order_rate, visit

FIGURES = ("demand", "sell_out", "final_revenue", "gain", "gain_so_far")


def outlook_of(pricer):
    """Every outlook is plain JSON, and has a reason for exactly the figures that it lacks."""
    outlook = pricer.summary()["outlook"]
    assert json.loads(json.dumps(outlook, allow_nan=False)) == outlook
    assert set(outlook["cannot_tell"]) == {name for name in FIGURES if outlook[name] is None}
    return outlook


def halfway(**terms):
    pricer = Pricer(**TERMS | terms)
    visit(pricer, range(VISITORS // 2))
    return pricer


@pytest.mark.parametrize("policy", BUILT_IN)
@pytest.mark.parametrize("end", [{}, {"ends_at": VISITORS}], ids=["buyers", "ends_at"])
def test_asking_gives_the_same_outlook_and_changes_no_later_price(policy, end):
    asked = halfway(policy=policy, **end)
    unasked = pickle.loads(before := pickle.dumps(asked))
    outlook = outlook_of(asked)
    assert outlook["final_revenue"] and outlook == outlook_of(asked)
    assert pickle.dumps(asked) == before
    assert visit(asked, range(VISITORS // 2, VISITORS)) == visit(unasked, range(VISITORS // 2, VISITORS))


@pytest.mark.parametrize(
    ("terms", "habits"),
    [
        ({"policy": "adaptive", "stock": 200}, {}),
        ({"policy": "capped-ucb", "stock": 400}, {"items": 3, "abandon": 0.4}),
        ({"policy": "capped-ucb-paper", "stock": 200}, {}),
    ],
)
@pytest.mark.slow
@pytest.mark.revenue
def test_the_gains_interval_holds_the_truth_in_most_finished_sales_and_is_narrow(terms, habits):
    held = narrow = 0
    for seed in range(10):
        sale = finished(terms, seed=seed, **habits)
        usual = finished({"policy": "fixed", "stock": terms["stock"]}, seed=seed, **habits)
        gain = outlook_of(sale)["gain"]
        held += holds(gain, sale.revenue - usual.revenue)
        narrow += Decimal(gain["high"]) - Decimal(gain["low"]) < usual.revenue * Decimal("0.6")
    assert held >= 8
    assert narrow >= 9  # it is rightly wide where a sale has hardly offered the usual price


def test_the_gain_is_exact_where_the_usual_price_would_surely_have_sold_out():
    sale = finished({"policy": "fixed", "price": 50, "stock": 60})
    exactly = {"estimate": "300.00", "low": "300.00", "high": "300.00", "verdict": "gain"}
    assert outlook_of(sale)["gain"] == exactly


def test_selling_out_too_cheaply_is_a_loss_because_later_visitors_would_have_paid_more():
    gain = outlook_of(finished({"policy": "fixed", "price": 40, "stock": 60}))["gain"]
    assert (gain["verdict"], gain["estimate"]) == ("loss", "-300.00")


def test_keeping_to_the_usual_price_gains_nothing():
    pricer = Pricer(**TERMS | {"policy": "fixed", "stock": 500})
    visit(pricer, range(700), items=3, abandon=0.3)
    outlook = outlook_of(pricer)
    assert [outlook[name]["verdict"] for name in ("gain", "gain_so_far")] == ["same", "same"]


def test_refunds_are_not_blamed_on_the_price():
    pricer = Pricer(**TERMS | {"policy": "fixed", "price": 50, "stock": 60})
    visit(pricer)
    for visitor in range(1, VISITORS, 2):
        pricer.cancel(visitor, restock=False)
    kept = pricer.revenue / 50
    assert 0 < kept < 60
    assert Decimal(outlook_of(pricer)["gain"]["estimate"]) == 5 * kept


def test_halfway_it_foresees_the_demand_the_final_revenue_and_the_sell_out():
    pricer = halfway(policy="adaptive", ends_at=VISITORS, prices=[40], stock=170)
    outlook = outlook_of(pricer)
    sold_out_at = visit(pricer, range(VISITORS // 2, VISITORS)).index(None) + VISITORS // 2
    tried, untried = outlook["demand"]
    assert (tried["price"], untried["price"]) == ("40.00", "45.00")
    assert holds(tried, order_rate(40)) and holds(untried, order_rate(45))
    assert tried["high"] / tried["low"] < 1.5 < untried["high"] / untried["low"]
    assert holds(outlook["final_revenue"], pricer.revenue)
    sell_out = outlook["sell_out"]
    low, estimate = (datetime.fromisoformat(sell_out[end]).timestamp() for end in ("low", "estimate"))
    assert (sell_out["chance"] > 0.7, low < sold_out_at, abs(estimate - sold_out_at) < 200) == (True, True, True)


def test_far_too_much_stock_has_no_sell_out_time():
    sell_out = outlook_of(halfway(policy="capped-ucb", stock=5_000))["sell_out"]
    assert sell_out == {"chance": 0, "estimate": None, "low": None, "high": None}


def test_a_new_sale_cannot_tell_anything():
    assert outlook_of(Pricer(**TERMS))["cannot_tell"] == dict.fromkeys(
        FIGURES, "it takes 5 orders, and the sale has had 0"
    )


@pytest.mark.parametrize(
    ("terms", "figure", "reason"),
    [
        ({"usual_price": None, "max_price": 100}, "gain", "no usual_price"),
        ({"policy": "fixed", "price": 25, "stock": 900}, "gain", "no price near the usual one"),
        ({"policy": "fixed", "buyers": None}, "final_revenue", "how many visitors will come"),
        ({"policy": "fixed"}, "sell_out", "not timed its visitors"),
    ],
)
def test_it_says_what_it_cannot_tell_and_still_gives_the_demand(terms, figure, reason):
    outlook = outlook_of(halfway(**terms))
    assert reason in outlook["cannot_tell"][figure]
    assert outlook["demand"]


def test_it_waits_while_most_orders_are_in_carts():
    pricer = halfway(policy="fixed", stock=500)
    for visitor in range(60):
        pricer.offer(f"rush {visitor}")
        pricer.reserve(f"rush {visitor}")
    assert "still in carts" in outlook_of(pricer)["cannot_tell"]["gain"]


def test_it_waits_while_most_visitors_have_had_no_time_to_answer():
    pricer = Pricer(**TERMS | {"offer_ttl": 900})
    for visitor in range(1_000):
        pricer.offer(visitor, now=visitor / 1_000)
    for visitor in range(6):
        pricer.buy(visitor, now=60)
    assert "not had time to answer" in outlook_of(pricer)["cannot_tell"]["gain"]


@pytest.mark.parametrize(
    "terms",
    [
        {"stock": 10**12, "buyers": 10**12, "usual_price": 10**12},
        {"stock": 500, "buyers": 3, "usual_price": 1, "currency": "JPY"},
        {"stock": 500, "buyers": None, "usual_price": "0.02", "ends_at": 10**11},
    ],
)
@pytest.mark.parametrize("policy", ["adaptive", "capped-ucb"])
def test_extreme_terms_where_everybody_buys_still_give_ordered_figures(policy, terms):
    pricer = Pricer(**TERMS | terms, policy=policy)
    for visitor in range(200):
        pricer.offer(visitor, now=visitor)
        pricer.buy(visitor)
    revenue = outlook_of(pricer)["final_revenue"]
    assert pricer.revenue <= Decimal(revenue["low"]) <= Decimal(revenue["estimate"]) <= Decimal(revenue["high"])


def test_hundreds_of_prices_give_a_few_rows_of_falling_demand():
    pricer = Pricer(**TERMS | {"policy": "fixed", "stock": 900})
    for step in range(300):
        pricer.update(price=f"{30 + step / 10:.2f}")
        visit(pricer, range(5 * step, 5 * step + 5))
    rates = [row["estimate"] for row in outlook_of(pricer)["demand"]]
    assert (len(rates) <= 8, rates[0] > 2 * rates[-1], rates) == (True, True, sorted(rates, reverse=True))


def test_the_outlook_can_be_left_out():
    pricer = halfway()
    assert pricer.summary(outlook=False) | {"outlook": outlook_of(pricer)} == pricer.summary()
    assert "outlook" not in pricer.summary(outlook=False)
