"""simulate and backtest from the command line, and what they load."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest

from sellthrough.analysis.files.recording import write_recording
from tests.support.recordings import HEADER, recorded_sale
from tests.support.rig import run_cli


def modules_loaded_by(*arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "sellthrough", *arguments],
        capture_output=True,
        text=True,
        check=True,
    )
    return set(re.findall(r"\| +(\w+)", done.stderr))


@pytest.mark.parametrize(
    ("arguments", "libraries"), [(["--help"], set()), (["simulate", "--runs", "2", "--buyers", "50"], {"scipy"})]
)
def test_a_command_that_draws_nothing_loads_only_the_libraries_it_uses(arguments, libraries):
    assert modules_loaded_by(*arguments) & {"sellthrough", "matplotlib", "scipy"} == {"sellthrough", *libraries}


def test_a_simulations_report_has_its_charts_and_keeps_a_files_name_as_text(tmp_path):
    values, report = tmp_path / "<b>bids.csv", tmp_path / "report.html"
    values.write_text("\n".join(map(str, range(10, 90))))
    said = run_cli("simulate", "--values", values, "--runs", 2, "--delay", 9, "--timed", "--report", report)
    assert re.search(r"adaptive .* to .*%", said)
    page = report.read_text()
    assert (page.count("<figure"), "&lt;b&gt;bids" in page, "<b>" in page) == (4, True, False)


def test_a_backtests_table_and_report_stand_beside_the_actual_revenue(tmp_path):
    file, report = tmp_path / "sale.jsonl", tmp_path / "report.html"
    values = np.random.default_rng(0).normal(55, 15, 300)
    write_recording(file, HEADER, [recorded_sale({"stock": 50, "buyers": 300, "max_price": 100}, values)])
    said = run_cli("backtest", file, "--draws", 20, "--report", report)
    assert all(word in said for word in ("actual", "adaptive", "90% interval"))
    assert report.read_text().count("<figure") == 4


def test_a_log_with_one_price_per_product_is_said_to_tell_nothing(tmp_path):
    rows = [f"{1_700_000_000 + n},view,p{n % 9},{10 + n % 9}" for n in range(900)]
    (tmp_path / "log.csv").write_text("\n".join(["time,event,product,price", *rows]))
    figures = json.loads(run_cli("backtest", tmp_path / "log.csv", "--json"))
    assert "cannot tell what other prices would earn" in figures["notes"][0]
    assert figures["sales"] == []
