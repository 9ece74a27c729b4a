"""A visitor counts once, however long they take to order."""

import json

import pytest

from sellthrough.analysis.backtest.findings import findings
from sellthrough.analysis.backtest.history import histories
from sellthrough.analysis.files.text import Reading
from sellthrough.analysis.replay.inspection import inspect_file
from sellthrough.analysis.replay.preparing import with_openings
from sellthrough.analysis.replay.selection import Selection, read_traffic
from tests.support.rig import run_cli

SLOW = [(0, "view", 49.99), (600, "purchase", 49.99)]
# Each visitor's steps: seconds after they came, the event and its price.
HABITS = {
    "quick": [(0, "view", 49.99), (60, "purchase", 49.99)],
    "a second too slow": [(0, "view", 49.99), (301, "purchase", 49.99)],
    "a day later": [(0, "view", 49.99), (86_400, "purchase", 49.99)],
    "looks again": [(0, "view", 49.99), (600, "view", 49.99), (610, "purchase", 49.99)],
    "reloads, then is slow": [(0, "view", 49.99), (200, "view", 49.99), (400, "purchase", 49.99)],
    "slow to reserve": [(0, "view", 49.99), (600, "reserve", 49.99), (610, "purchase", 49.99)],
    "slow to pay for a cart": [(0, "view", 49.99), (10, "reserve", 49.99), (2_000, "purchase", 49.99)],
    "looks again with a cart": [
        (0, "view", 49.99),
        (9, "reserve", 49.99),
        (900, "view", 49.99),
        (910, "purchase", 49.99),
    ],
    "declines at first": [(0, "view", 49.99), (10, "decline", 49.99), (600, "purchase", 49.99)],
    "has a coupon": [(0, "view", 59.99), (60, "purchase", 49.99)],
}


def log_of(folder, steps, joined_by="buyer_id"):
    rows = [
        f"{1_900_000_000 + 7 * visitor + after_s},{event},hat,v{visitor},{price}"
        for visitor in range(100)
        for after_s, event, price in steps
    ]
    (path := folder / "log.csv").write_text("\n".join([f"time,event,product_id,{joined_by},price", *rows]))
    return path


def backtested(path, price="49.99", **given):
    traffic = read_traffic(path, Selection(), Reading(), given)
    sales = histories(with_openings(traffic.chunks, given, lambda _: None, traffic.logged_sales))
    return findings(sales, ["fixed"], given | {"price": price}, 20, lambda _: None)


@pytest.mark.parametrize("joined_by", ["buyer_id", "arrival_id"])
@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.slow
def test_a_hundred_visitors_stay_a_hundred_and_buy_once_each(tmp_path, habit, joined_by):
    path = log_of(tmp_path, HABITS[habit], joined_by)
    (sale,) = backtested(path, stock=500)[0]["sales"]
    assert (sale["arrivals"], sale["items_sold"], sale["actual_revenue"], sale["unpaid_carts"]) == (100, 100, 4999, 0)
    assert (sale["policies"][0]["low"], sale["policies"][0]["high"]) == (4999, 4999)
    assert backtested(path, "40", stock=500)[0]["sales"][0]["policies"][0]["high"] == 4000


def test_a_second_order_is_kept_and_said_to_have_no_view(tmp_path):
    document, _ = backtested(log_of(tmp_path, [*SLOW, (5_000, "purchase", 49.99)]))
    assert (document["sales"][0]["arrivals"], document["sales"][0]["actual_revenue"]) == (200, 9998)
    assert "100 orders could not be tied to a view" in document["notes"][0]


def test_inspect_counts_a_slow_buyer_once_and_replay_names_their_second_offer(tmp_path):
    path = log_of(tmp_path, SLOW)
    understood = inspect_file(path, Selection(), Reading())
    assert (understood["views"], understood["orders"], understood["revenue"]) == (100, 100, {"USD": "4999.00"})
    flags = ["--policy", "fixed", "--stock", 500]
    replayed = json.loads(run_cli("replay", path, *flags, "--json"))
    assert (replayed["offered_again"], replayed["sales"][0]["revenue"]) == (100, "4999.00")
    assert "100 offers went to visitors who had one already" in run_cli("replay", path, *flags)
    patient = json.loads(run_cli("replay", path, *flags, "--offer-ttl", "1h", "--json"))
    assert (patient["offered_again"], patient["offers"]) == (0, {"offered": 100})


@pytest.mark.parametrize(("stock", "is_said"), [(99, True), (100, False)])
def test_a_stock_below_what_was_sold_is_said(tmp_path, stock, is_said):
    document, sections = backtested(log_of(tmp_path, HABITS["quick"]), stock=stock)
    assert ("--stock 99 is below the 100 items that 'hat' sold" in document["notes"][0]) == is_said
    assert sections[-1].verdict.startswith("With 99 items") == is_said
