"""What earlier releases stored must open whole. Add a sample for each new format, and never change one."""

import gzip
import json
from base64 import b64decode
from decimal import Decimal
from pathlib import Path
from urllib.parse import quote

import pytest

from sellthrough.analysis.files import recording
from sellthrough.monitoring import scrape
from sellthrough.state import formats
from tests.samples.make import check_out
from tests.support.rig import until
from tests.upgrade.releases import assert_kept

FOLDER = Path(__file__).parents[1] / "samples"
SAMPLES = sorted(FOLDER.glob("stored-*.json.gz"))
WITH_CHECKOUTS = [path for path in SAMPLES if not path.name.startswith(("stored-1.", "stored-1-"))]


def plant(rig, sample, with_redis):
    for name, records in sample["topics"].items():
        for record in records:
            key, value = (record[part] and b64decode(record[part]) for part in ("key", "value"))
            headers = [tuple(header) for header in record["headers"]]
            rig.producer.produce(rig.cluster.topic(name), value, key, record["partition"], headers=headers)
    rig.flush()
    for name, value in sample["redis"].items() if with_redis else ():
        key = f"sellthrough:{rig.cluster.prefix}:{name}"
        if isinstance(value, dict):
            rig.redis.hset(key, mapping={field: b64decode(row) for field, row in value.items()})
        else:
            rig.redis.set(key, b64decode(value))


@pytest.mark.parametrize("source", ["redis", "journal"])
@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.name)
def test_a_stored_sale_opens_whole(rig, path, source):
    sample = json.loads(gzip.decompress(path.read_bytes()))
    plant(rig, sample, with_redis=source == "redis")
    worker = rig.worker()
    assert worker.metric("sellthrough_recoveries_total", source=source) == 2
    for saved in sample["status"]:
        product = saved["product_id"]
        status = json.loads(scrape.get(worker.http, f"/products/{quote(product)}"))
        lasting = saved.keys() - {"held", "open_offers"}  # the sample's offers expire one day
        assert_kept({key: saved[key] for key in lasting}, status)
        assert rig.offer(product, "new")["status"] == "offered"


def test_a_newer_format_is_refused(rig):
    plant(rig, json.loads(gzip.decompress(SAMPLES[0].read_bytes())), with_redis=True)
    rig.redis.hset(f"sellthrough:{rig.cluster.prefix}:0:head", "version", 99)
    assert "upgrade sellthrough" in rig.cli("worker", "--http", "0", status=1)


@pytest.mark.parametrize("source", ["redis", "journal"])
@pytest.mark.parametrize("path", WITH_CHECKOUTS, ids=lambda path: path.name)
def test_stored_carts_can_be_bought_and_stored_orders_refunded(rig, path, source):
    sample = json.loads(gzip.decompress(path.read_bytes()))
    plant(rig, sample, with_redis=source == "redis")
    rig.worker()
    until(lambda: rig.poll() or len(rig.seen["results"]) >= len(sample["topics"]["results"]))  # the planted ones
    for cart in sample["carts"]:
        bought = check_out(rig, cart["product_id"], cart["arrival_id"], "buy", "later", "confirmed")
        assert (bought["quantity"], bought["total"]) == (cart["quantity"], cart["total"])
    for order in sample["orders"]:
        names = rig, order["product_id"], order["arrival_id"]
        assert check_out(*names, "buy", order["attempt_id"], "confirmed") == order
        refund = check_out(*names, "cancel", "later", "cancelled")
        assert (refund["sale"], Decimal(refund["total"])) == (order["sale"], 2 * Decimal(order["price"]))
    for refund in sample.get("refunds", ()):  # from format 3 on, with a sale that is forgotten
        assert check_out(rig, "refunded", "a", "cancel", refund["attempt_id"], "cancelled", quantity=1) == refund
    if "refunds" in sample:
        assert rig.command("forgotten", "open", stock=1, policy="fixed", price=1)["sale"] == 2
        assert rig.status("refunded")["sold"] == 8
    # Five single orders, the carts' five items and the damaged one. All three of the earlier sale came back.
    status = rig.status(sample["status"][0]["product_id"])
    assert [status[key] for key in ("sold", "reserved", "returned")] == [11, 0, 3]


@pytest.mark.parametrize("path", WITH_CHECKOUTS, ids=lambda path: path.name)
def test_nothing_in_a_sample_with_checkouts_runs_out_this_century(path):
    sample = json.loads(gzip.decompress(path.read_bytes()))
    offers = [json.loads(b64decode(record["value"])) for record in sample["topics"]["offers"]]
    assert min(answer["expires_at"] for answer in offers + sample["carts"]) > "2100"
    for status in sample["status"]:
        assert status["ends_at"] is None
        assert status["starts_at"] < status["opened_at"]
        assert status["cancel_window"] > 99 * 366 * 86_400


def test_the_current_formats_have_their_samples():
    assert (FOLDER / f"stored-{formats.VERSION}.json.gz").exists()
    assert (FOLDER / f"recording-{recording.VERSION}.jsonl.gz").exists()
