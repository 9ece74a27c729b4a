"""Policies from another package, in everything that takes a policy's name."""

import json
import subprocess
import sys

import pytest

from tests.console.test_site import browse
from tests.docs.test_without_servers import views_and_orders
from tests.support.http import SELLER, TOKENS
from tests.support.rig import ROOT, clean_env, ids, run_cli, until

MODULE = """
from sellthrough import Policy

class Steady(Policy):
    name = "steady"

    def choose_price(self, sale):
        return sale.usual_price if sale.stock_remaining > 5 else sale.max_price

class Rising(Policy):
    name, revision = "rising", 2

    def choose_price(self, sale):
        self.state["offers"] = self.state.get("offers", 0) + 1
        return min(sale.min_price + 100 * self.state["offers"], sale.max_price)

class Broken(Policy):
    name = "broken"

    def choose_price(self, sale):
        return sale.max_price // (3 - sale.buyers_seen)

class Loud(Broken):
    def start(self, sale, terms_before):
        print("starting")
"""
ENTRY_POINTS = """
[sellthrough.policies]
steady = shop_policies:Steady
rising = shop_policies:Rising
broken = shop_policies:Broken
exits = exits_on_import:Exits
"""


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    """The variable that installs it."""
    folder = tmp_path_factory.mktemp("package")
    (folder / "shop_policies.py").write_text(MODULE)
    (folder / "exits_on_import.py").write_text("raise SystemExit(3)")
    (info := folder / "shop_policies-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: shop-policies\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(ENTRY_POINTS)
    return {"PYTHONPATH": f"{ROOT}:{folder}"}


@pytest.mark.process
def test_it_works_without_servers(package, tmp_path):
    env = clean_env() | package
    code = "from sellthrough import Pricer; print(Pricer(stock=5, usual_price=20, policy='steady').offer(1).price)"
    assert subprocess.check_output([sys.executable, "-c", code], env=env, text=True) == "40.00\n"
    simulate = "simulate", "--stock=20", "--buyers=100", "--usual-price=20", "--runs=2"
    assert "steady" in run_cli(*simulate, "--policy=steady,fixed", env=env)
    assert "error: the policy broken failed: ZeroDivision" in run_cli(*simulate, "--policy=broken", env=env, status=1)
    (log := tmp_path / "views.jsonl").write_text("\n".join(map(json.dumps, views_and_orders(60))))
    assert "steady" in run_cli("backtest", log, "--policy=steady", "--usual-price=59", "--draws=20", env=env)


@pytest.mark.process
def test_check_policy_takes_a_name_or_a_class_and_exits_1_on_a_failure(package):
    env = clean_env() | package
    lines = run_cli("check-policy", "steady", env=env).splitlines()
    assert (lines[0], lines[-1]) == ("the same offers twice: ok", "passed")
    assert any(line.startswith("sales without a usual price: note; ") and "terms {" in line for line in lines)
    printed = run_cli("check-policy", "shop_policies:Loud", "--json", env=env, status=1)
    report, _ = json.JSONDecoder().raw_decode(printed)
    assert (report["policy"], report["passed"], report["checks"][0]["terms"]["stock"]) == ("broken", False, 40)
    assert "at visitor 3, the policy broken failed: ZeroDivisionError" in report["checks"][0]["cause"]
    assert "No module named 'gone'" in run_cli("check-policy", "gone:Gone", env=env, status=2)


def page(gateway, path):
    cookie = browse(gateway, "/sign-in", {"token": SELLER}).headers["Set-Cookie"].partition(";")[0]
    reply = browse(gateway, path, cookie=cookie)
    assert reply.status == 200
    return reply.body.decode()


def prices(offers):
    return [offer["price"] or offer["status"] for offer in offers]


def test_a_worker_keeps_its_state_through_a_restart_and_a_failing_one_costs_its_own_sale_alone(rig, package):
    rig.env |= package
    worker, gateway = rig.worker(), rig.gateway(env=TOKENS)
    rig.open("hat", policy="rising", usual_price=20, min_price=10)
    rig.open("cap", policy="broken", usual_price=20)
    rig.open("pen", policy="broken")
    assert "cannot be loaded" in rig.command("mug", "open", stock=1, max_price=5, policy="exits")["reason"]
    assert prices(rig.crowd("cap", ids(4))) == ["50.00", "100.00", "20.00", "20.00"]
    assert prices(rig.crowd("pen", ids(4))) == ["50.00", "100.00", "paused", "paused"]
    assert prices(rig.crowd("hat", ids(2))) == ["11.00", "12.00"]
    rig.buy_all("hat", ids(1))
    worker.stop()
    worker = rig.worker()
    assert prices(rig.crowd("hat", ids(2, start=2))) == ["13.00", "14.00"]
    assert (rig.offer("cap", "later")["price"], rig.buy("cap", "a0")["total"]) == ("20.00", "50.00")
    assert worker.metric("sellthrough_failed_policies") == 2

    failure = "the policy broken failed: ZeroDivisionError"
    assert f"cap: {failure}" in rig.cli("status")
    assert f"No price was chosen for it, because {failure}" in rig.cli("explain", "cap", "a2")
    until(lambda: f"No price is being chosen, because {failure}" in page(gateway, "/sale?product=cap"))
    assert "The policy has failed" in page(gateway, "/")
    until(lambda: "The price is 14.00 USD" in page(gateway, "/sale?product=hat"))
    assert 'value="rising"' in page(gateway, "/sale/terms?product=hat")

    rig.cli("record", recording := rig.folder / "sales.jsonl")
    verdict = json.loads(rig.cli("replay", recording, "--verify", "--json"))
    assert verdict == {"verified": 19, "difference": None, "prices_taken_as_recorded": {}}
    assert "The sale's policy was rising" in run_cli("explain", "hat", "a3", "--from", recording)  # not installed
