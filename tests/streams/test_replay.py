"""Recording from real workers, and replaying into them."""

import json
import time
from datetime import datetime

import pytest

from sellthrough.analysis.files.recording import write_recording
from sellthrough.sale.times import rfc3339, wall_ms
from tests.faults.storm import Storm
from tests.support.recordings import HEADER, answered, opened, viewed
from tests.support.rig import Rig, ids, run_cli

LOG = """event_time,event_type,product_id,price,user_id
2019-10-01 00:00:00 UTC,view,7,35.79,u1
2019-10-01 00:00:10 UTC,view,8,5.00,u2
2019-10-01 00:00:20 UTC,cart,7,35.79,u1
2019-10-01 00:00:30 UTC,purchase,7,35.79,u1
2019-10-01 00:00:40 UTC,view,7,35.79,u3
"""


def test_a_sale_with_a_crash_verifies_whole_and_in_part_until_a_price_is_edited(servers, tmp_path):
    whole, part = tmp_path / "whole.jsonl", tmp_path / "part.jsonl.zst"
    with Rig(servers, tmp_path, partitions=4) as rig:
        storm, middle = Storm(rig, seed=3, journal_keep_s=3_600), []
        report = storm.run([lambda: time.sleep(2), "kill after-redis", lambda: middle.append(rfc3339(wall_ms()))])
        assert report.passed
        rig.cli("record", whole)
        rig.cli("record", part, "--since", middle[0], "--product", "adaptive/True", "--product", "capped-ucb/False")
        live = json.loads(rig.cli("replay", "kafka", "--verify", "--json"))
    inputs = sum(report.records[name] for name in ("commands", "arrivals", "purchases"))
    assert live == json.loads(run_cli("replay", whole, "--verify", "--json"))
    assert inputs - report.records["dead-letters"] <= live["verified"] <= inputs
    assert 0 < json.loads(run_cli("replay", part, "--verify", "--json"))["verified"] < live["verified"] / 4

    lines = [json.loads(line) for line in whole.read_text().splitlines()]
    edited = next(line for line in lines[len(lines) // 2 :] if line.get("answer", {}).get("status") == "offered")
    edited["answer"]["price"] = "0.07"
    whole.write_text("\n".join(map(json.dumps, lines)))
    assert f'"arrival_id":"{edited["event"]["arrival_id"]}"' in run_cli("replay", whole, "--verify", status=1)


@pytest.mark.parametrize("flags", [[], ["--raw"]], ids=["journal", "inputs"])
def test_a_rehearsal_reaches_other_workers_and_leaves_the_live_sale_alone(rig, shared, tmp_path, flags):
    worker, product, file = rig.worker(), f"hat{len(flags)}", tmp_path / "sale.jsonl.gz"
    rig.open(product, policy="fixed", price=20)
    rig.crowd(product, ids(30))
    rig.buy_all(product, ids(4))
    rig.command(product, "close")
    worker.stop()

    def live():
        return {key: rig.redis.dump(key) for key in rig.redis_keys()}, rig.span("arrivals", rig.home(product))

    before = live()
    rig.cli("record", file, *flags)
    assert "live prefix" in rig.cli("replay", file, "--into", rig.cluster.prefix, status=2)
    assert "live prefix" in shared.cli("replay", file, "--into", rig.cluster.prefix, status=2)
    assert "offers: 30 offered" in rig.cli("replay", file, "--into", shared.cluster.prefix)
    assert [shared.status(product)[key] for key in ("revenue", "status")] == ["80.00", "closed"]
    assert live() == before


def test_a_shop_log_goes_through_workers_at_the_asked_pace(shared, tmp_path):
    (tmp_path / "log.csv").write_text(LOG)
    flags = ["--kafka", shared.servers.kafka_address, "--into", shared.cluster.prefix, "--speed", 20, "--json"]
    replayed = json.loads(run_cli("replay", tmp_path / "log.csv", *flags))
    assert (replayed["offers"], replayed["results"]) == ({"offered": 3}, {"applied": 2, "confirmed": 1})
    first, last = (shared.answers("7", id)[0]["expires_at"] for id in ("row-1", "row-4"))
    assert (datetime.fromisoformat(last) - datetime.fromisoformat(first)).total_seconds() > 1


def test_a_rehearsal_flat_out_starts_the_sale_in_its_place_and_keeps_a_checkout_in_order(shared, tmp_path):
    hour_ms, terms = 3_600_000, {"policy": "fixed", "price": 20, "starts_at": 3_600, "ends_at": 7_200}
    steps = [("reserve", 4), ("buy", None), ("cancel", 1)]
    lines = [opened("gig", **terms), viewed("early", 20, 5, product="gig"), viewed("a", 20, hour_ms, product="gig")]
    lines += [answered("a", action, hour_ms, "gig", quantity=items, attempt_id="card") for action, items in steps]
    write_recording(tmp_path / "gig.jsonl", HEADER, [lines])
    flags = ["--kafka", shared.servers.kafka_address, "--into", shared.cluster.prefix, "--json"]
    replayed = json.loads(run_cli("replay", tmp_path / "gig.jsonl", *flags))
    assert replayed["offers"] == {"not_started": 1, "offered": 1}
    assert replayed["results"] == {"applied": 1, "reserved": 1, "confirmed": 1, "cancelled": 1}
    assert shared.status("gig")["revenue"] == "60.00"


@pytest.mark.parametrize(("abandon", "paid", "reserved"), [(0, "0.06", 0), (1, "0", 6)])
def test_simulated_buyers_reserve_pairs_and_pay_unless_they_abandon(shared, abandon, paid, reserved):
    shared.open(product := f"pairs{abandon}", policy="fixed", price="0.01", stock=7)
    flags = ["--buyers", 3, "--delay", 0, "--carts", "--abandon", abandon, "--order-sizes", "0,1"]
    assert f"paid: {paid} USD" in shared.cli("traffic", product, *flags)
    assert shared.status(product)["reserved"] == reserved
