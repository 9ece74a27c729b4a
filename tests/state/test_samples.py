"""What earlier releases stored must open whole. Add a sample for each new format, and never change one."""

import gzip
import json
from base64 import b64decode
from pathlib import Path

import pytest

SAMPLES = sorted((Path(__file__).parents[1] / "samples").glob("stored-*.json.gz"))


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
    assert rig.worker().metric("sellthrough_recoveries_total", source=source) == 2
    for saved in sample["status"]:
        product = saved["product_id"]
        status = rig.status(product)
        lasting = saved.keys() - {"held", "open_offers"}  # the sample's offers expire one day
        assert {key: status[key] for key in lasting} == {key: saved[key] for key in lasting}
        assert rig.offer(product, "new")["status"] == "offered"


def test_a_newer_format_is_refused(rig):
    plant(rig, json.loads(gzip.decompress(SAMPLES[0].read_bytes())), with_redis=True)
    rig.redis.hset(f"sellthrough:{rig.cluster.prefix}:0:head", "version", 99)
    assert "upgrade sellthrough" in rig.cli("worker", "--http", "0", status=1)
