"""What every earlier release could do, carried on by today's code."""

import json
import re
from decimal import Decimal
from pathlib import Path

import pytest

from sellthrough.monitoring import scrape
from tests.support.rig import Rig, ids, until
from tests.upgrade.releases import HERE, RELEASES, TODAY, assert_kept, run, start_worker

RELEASED_POLICIES = ("capped-ucb", "capped-ucb-paper", "adaptive", "fixed")
SALES = {f"{policy}/{hold}": {"policy": policy, "hold": hold} for policy in RELEASED_POLICIES for hold in (False, True)}
STOCK, BOUGHT, LEFT_OPEN = 20, ids(6), ids(8, start=12)


@pytest.fixture(params=RELEASES)
def release(request):
    return RELEASES[request.param]


def sell_part_of(rig, product):
    """Leaves purchases, a refund, declines, a reload and open offers behind. Returns every answer, by question."""
    rig.open(product, stock=STOCK, buyers=200, offer_ttl=900, **SALES[product])
    rig.crowd(product, ids(12))
    rig.buy_all(product, BOUGHT)
    rig.buy(product, "a0", "cancel")
    for id in ids(6, start=6):
        rig.buy(product, id, "decline")
    for id in LEFT_OPEN:
        rig.offer(product, id, buyer_id=f"buyer of {id}")
    rig.offer(product, "reload", buyer_id=f"buyer of {LEFT_OPEN[0]}")
    questions = [(id, None) for id in [*ids(20), "reload"]] + [("a0", "buy"), ("a0", "cancel"), ("a6", "decline")]
    return {(id, action): rig.answers(product, id, action)[0] for id, action in questions}


def assert_repeats_are_identical(rig, product, answers):
    for (id, action), answer in answers.items():
        assert (rig.buy(product, id, action) if action else rig.offer(product, id)) == answer


def sell_the_rest_of(rig, product, answers):
    results = rig.buy_all(product, LEFT_OPEN)
    assert [(it["status"], it["price"]) for it in results] == [
        ("confirmed", answers[id, None]["price"]) for id in LEFT_OPEN
    ]
    assert rig.buy(product, "reload")["status"] == "already_bought"
    assert rig.buy(product, "a1", "cancel")["price"] == answers["a1", None]["price"]
    kept = [*BOUGHT[2:], *LEFT_OPEN]
    revenue = sum(Decimal(answers[id, None]["price"]) for id in kept)
    for id in ids(STOCK - len(kept), start=100):
        revenue += Decimal(rig.offer(product, id)["price"])
        assert rig.buy(product, id)["status"] == "confirmed"
    assert rig.offer(product, "too late")["status"] == "sold_out"
    return revenue


def test_sales_that_0_1_began_are_finished_rebuilt_and_audited(rig):
    release = RELEASES["0.1"]
    released = start_worker(rig, release)
    answers = {product: sell_part_of(rig, product) for product in SALES}
    before = json.loads(run(rig, release, "sellthrough", "status", "--json"))
    assert {sale["open_offers"] for sale in before} == {len(LEFT_OPEN)}
    released.stop()
    run(rig, release, "sellthrough", "record", "released.jsonl.zst")

    worker = rig.worker()
    assert_kept(before, json.loads(rig.cli("status", "--json")))
    totals = {}
    for product in SALES:
        assert_repeats_are_identical(rig, product, answers[product])
        totals[product] = 0, sell_the_rest_of(rig, product, answers[product])
    assert scrape.stock_and_revenue(worker.http) == totals

    rig.wipe_redis()
    until(lambda: worker.metric("sellthrough_recoveries_total", source="journal") == rig.partitions)
    for product in SALES:
        assert_repeats_are_identical(rig, product, answers[product])
    assert scrape.stock_and_revenue(worker.http) == totals
    report = json.loads(rig.cli("audit", "--worker", worker.http, "--json"))
    assert (report["passed"], report["products_compared"]) == (True, len(SALES))

    recorded = json.loads(rig.cli("replay", rig.folder / "released.jsonl.zst", "--verify", "--json"))
    across_the_upgrade = json.loads(rig.cli("replay", "kafka", "--verify", "--json"))
    assert recorded["verified"] == 35 * len(SALES) < across_the_upgrade["verified"]


def test_a_worker_of_the_release_is_replaced_while_it_runs(rig, release):
    released = start_worker(rig, release)
    answers = {product: sell_part_of(rig, product) for product in list(SALES)[:4]}
    worker = rig.worker(ready=False)
    until(lambda: "serving metrics" in worker.said() and worker.partitions(), what=worker.said)
    released.stop()
    until(lambda: len(worker.partitions()) == rig.partitions)
    for product in answers:
        assert_repeats_are_identical(rig, product, answers[product])
        sell_the_rest_of(rig, product, answers[product])
    rig.cli("audit", "--worker", worker.http)


def use_as_a_shop_would(servers, folder, bin_folder):
    """Runs the program and the script on one release, and returns all that must stay the same."""
    folder.mkdir()
    with Rig(servers, folder) as rig:
        worker = start_worker(rig, bin_folder)
        run(rig, bin_folder, "bash", HERE / "script_0_1.sh", worker.http)
        rig.open("hat", policy="fixed", price=8)
        printed = run(rig, bin_folder, bin_folder / "python", HERE / "program_0_1.py", "hat")
        metrics = set(re.findall(r"^sellthrough_\w+", scrape.get(worker.http, "/metrics"), re.MULTILINE))
        route = json.loads(scrape.get(worker.http, "/products/hat"))
    saved = {path.stem: json.loads(path.read_text()) for path in folder.glob("*.json")}
    return {
        "program": [json.loads(line) for line in printed.splitlines()],
        "metrics": dict.fromkeys(metrics),
        "route": route | {"opened_at": None},
        "fields": {name: dict.fromkeys(document) for name, document in saved.items()},
        "status": {name: saved["status"][name] for name in ("status", "sold", "revenue", "currency", "offer_ttl")},
        "simulate": saved["simulate"]["benchmarks"],
        "audit": saved["audit"]["passed"],
    }


def test_a_program_and_a_script_written_for_0_1_run_unchanged(servers, tmp_path):
    before = use_as_a_shop_would(servers, tmp_path / "released", RELEASES["0.1"])
    assert (before["status"]["revenue"], len(before["program"])) == ("35.00", 149)
    assert_kept(before, use_as_a_shop_would(servers, tmp_path / "today", TODAY))


def test_the_release_is_not_todays_source(rig, release):
    path = run(rig, release, "python", "-c", "import sellthrough; print(sellthrough.__file__)")
    assert Path(path).resolve().is_relative_to(release.parent.resolve())


@pytest.mark.parametrize("after", [{}, {"prices": []}, {"prices": [{"price": "2"}]}])
def test_a_lost_or_changed_field_is_noticed(after):
    with pytest.raises(AssertionError):
        assert_kept({"prices": [{"price": "1"}]}, after)
