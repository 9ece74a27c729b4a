import json

import numpy as np

from sellthrough.analysis.files.recording import write_recording
from sellthrough.analysis.simulation.demand import Demand
from tests.benchmarks.coverage import trial
from tests.support.recordings import HEADER, recorded_sale
from tests.support.rig import run_cli

VALUES = Demand.named("normal", 100).draw(np.random.default_rng(0), 600)
TERMS = {"stock": 100, "buyers": 600, "max_price": 100}


def test_intervals_usually_cover_the_truth():
    trials = [trial(seed, draws=20, targets=("capped-ucb", "fixed")) for seed in range(20)]
    assert sum(row["low"] <= truth <= row["high"] for row, truth in trials) >= 15


def test_the_recorded_price_is_reproduced_and_an_untried_one_gets_bounds(tmp_path):
    file = tmp_path / "sale.jsonl"
    write_recording(file, HEADER, [recorded_sale(TERMS | {"policy": "fixed", "price": 70}, VALUES)])

    def at(price):
        found = json.loads(run_cli("backtest", file, "--policy", "fixed", "--price", price, "--json"))
        assert "about one price" in found["notes"][0]
        return found["sales"][0], found["sales"][0]["policies"][0]

    sale, same = at(70)
    assert same["low"] == same["high"] == sale["actual_revenue"] > 0
    _, higher = at(85)
    assert (higher["kind"], higher["revenue"], higher["low"]) == ("bounds", None, 0)
    assert higher["high"] >= 85 * np.sum(VALUES >= 85)


def test_the_table_and_report_stand_beside_the_actual_revenue(tmp_path):
    file, report = tmp_path / "sale.jsonl", tmp_path / "report.html"
    write_recording(file, HEADER, [recorded_sale(TERMS, VALUES)])
    said = run_cli("backtest", file, "--draws", 20, "--report", report)
    assert all(word in said for word in ("actual", "adaptive", "90% interval"))
    assert report.read_text().count("<svg") == 4


def test_a_log_with_one_price_per_product_is_said_to_tell_nothing(tmp_path):
    rows = [f"{1_700_000_000 + n},view,p{n % 9},{10 + n % 9}" for n in range(900)]
    (tmp_path / "log.csv").write_text("\n".join(["time,event,product,price", *rows]))
    said = run_cli("backtest", tmp_path / "log.csv")
    assert "cannot tell what other prices would earn" in said
    assert "interval" not in said
