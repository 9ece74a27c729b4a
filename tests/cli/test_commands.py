import json
import re
import subprocess
import time

import pytest

from sellthrough import Pricer
from sellthrough.local.processes import free_port
from tests.support.rig import SELLTHROUGH, run_cli, until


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
    shared.cli("open", "tuesday", *terms, "--learn-from", "monday")
    # Monday's counts depend on how quickly its buyers were answered, so the price to expect is worked out from them.
    taught = Pricer(stock=30, buyers=300, max_price=2_000, policy="adaptive", prior=shared.status("monday")["prices"])
    offer = shared.offer("tuesday", "a")
    assert (offer["policy"], offer["price"]) == ("adaptive", str(taught.offer("a").price))
    shared.cli("update", "tuesday", "--ends-at", time.time() + 10)
    until(lambda: shared.status("tuesday")["status"] == "closed")


def test_open_warns_on_standard_error_and_keeps_its_json_clean(shared):
    command = [
        *SELLTHROUGH,
        "open",
        "fair",
        "--stock=5",
        "--buyers=9",
        "--usual-price=4990",
        "--currency=HUF",
        "--json",
    ]
    done = subprocess.run(command, capture_output=True, text=True, env=shared.env, check=True)
    (warning,) = json.loads(done.stdout)["warnings"]
    assert ("price_step" in warning, done.stderr) == (True, f"warning: {warning}\n")


def test_checkout_flags_take_effect_and_status_shows_the_start_carts_and_earlier_sales(shared):
    def attempt(action, **details):
        shared.send("purchases", {"product_id": "gig", "arrival_id": "a", "action": action, **details})
        return shared.answers("gig", "a", action)[0]["status"]

    terms = {"cart_ttl": 60, "max_cart_time": 90, "max_quantity": 4, "max_per_buyer": 6, "price_step": "0.50"}
    terms["cancel_window"] = 600
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in terms.items()]
    shared.cli("open", "gig", "--stock=9", "--policy=fixed", "--price=10", *flags, "--starts-at=2100-01-01T00:00:00Z")
    assert terms.items() <= shared.status("gig").items()
    assert shared.offer("gig", "early")["status"] == "not_started"
    said = shared.cli("status", "gig")
    assert re.search(r"gig +not started .*gig starts at 2100-01-01T00:00:00", said, re.DOTALL)
    assert not re.search("carts|reserved|returned|earlier", said)

    shared.cli("update", "gig", "--starts-at", time.time() - 1)
    shared.offer("gig", "a")
    assert attempt("reserve", quantity=3) == "reserved"
    assert re.search(
        r"held +carts +reserved .*gig +open +fixed +0 +9 +3 +1 +3 ", shared.cli("status", "gig"), re.DOTALL
    )
    assert attempt("buy") == "confirmed"

    shared.command("gig", "close")
    shared.cli("update", "gig", "--cancel-window", 7_776_000)
    assert "cancel_window" in shared.cli("update", "gig", "--cancel-window", 900, status=1)
    assert {"status": "closed", "cancel_window": 7_776_000}.items() <= shared.status("gig").items()

    shared.open("gig", stock=5, currency="EUR")
    assert attempt("cancel", quantity=1) == "cancelled"
    said = shared.cli("status", "gig")
    assert re.search(r"held +returned .*gig +open +\S+ +0 +6 +0 +1 ", said, re.DOTALL)
    assert re.search(r"earlier sale .*gig +1 +2 +10.00 USD +20.00 USD", said, re.DOTALL)
