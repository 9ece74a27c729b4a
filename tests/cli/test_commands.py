import json
import re
import time

import pytest

from sellthrough.local.processes import free_port
from tests.support.rig import run_cli, until


def test_a_sale_from_open_to_close(shared):
    shared.cli("open", "cap", "--stock", 20, "--buyers", 200, "--max-price", "49.90", "--currency", "eur")
    shared.cli("pause", "cap")
    assert shared.offer("cap", "early")["status"] == "paused"
    shared.cli("resume", "cap")
    said = shared.cli("traffic", "cap", "--rate", 400, "--delay", 0.01, "--distribution", "uniform")
    assert json.loads(shared.cli("update", "cap", "--add-stock", 5, "--json"))["stock"] == 25
    shared.cli("close", "cap")
    sale = shared.status("cap")
    assert (sale["status"], sale["stock"]) == ("closed", 25)
    assert sale["sold"] > 0
    assert f"paid: {sale['revenue']} EUR" in said
    assert re.search(rf"cap +closed .* {sale['revenue']} EUR", shared.cli("status"))


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("open x --stock 1 --buyers 5", 2, "max_price is missing"),
        ("close never-opened", 1, "unknown product"),
        ("status never-opened", 1, "open one first"),
    ],
)
def test_mistakes_are_named(shared, arguments, status, cause):
    assert cause in shared.cli(*arguments.split(), status=status)


def test_absent_servers_are_named():
    port = free_port()
    assert "sellthrough up" in run_cli("close", "x", "--kafka", f"127.0.0.1:{port}", status=1)
    assert "sellthrough up" in run_cli("status", "--redis", f"redis://127.0.0.1:{port}", status=1)


def test_an_adaptive_sale_ends_on_time_and_teaches_the_next(shared):
    terms = ["--stock", 30, "--buyers", 300, "--max-price", 2_000]
    shared.cli("open", "monday", *terms, "--policy", "adaptive")
    shared.cli("traffic", "monday", "--rate", 300, "--delay", 0.01, "--distribution", "pareto")
    shared.cli("open", "tuesday", *terms, "--learn-from", "monday", "--ends-at", time.time() + 10)
    offer = shared.offer("tuesday", "a")
    assert (offer["policy"], 300 < float(offer["price"]) < 1_000) == ("adaptive", True)
    until(lambda: shared.status("tuesday")["status"] == "closed")
