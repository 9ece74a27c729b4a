"""The docs' own examples, each as far as a confirmed purchase."""

import json
import re
import subprocess
import sys

import pytest

from sellthrough.local.kafka_broker import fetch_jars
from tests.support.rig import ROOT


@pytest.mark.parametrize("client", ["kcat", "python", "java"])
def test_an_example_completes_a_purchase(rig, client):
    rig.worker()
    rig.open("concert")
    rig.open("other")
    rig.offer("other", f"{client}-1")
    address, prefix = rig.servers.kafka_address, rig.cluster.prefix
    page = (ROOT / "docs/producers.md").read_text().replace("127.0.0.1:9092", address).replace("pricing.", f"{prefix}.")
    shell, python = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)
    command = {
        "kcat": ["bash", "-ec", shell],
        "python": [sys.executable, "-c", python],
        "java": ["java", "-cp", fetch_jars(print) / "*", ROOT / "docs/examples/Purchase.java", address, prefix],
    }[client]
    said = subprocess.run(command, check=True, timeout=60, stdout=subprocess.PIPE).stdout
    if client == "kcat":
        assert json.loads(said) == rig.answers("concert", "kcat-1")[0]
    result = rig.answers("concert", f"{client}-1", "buy")[0]
    assert (result["status"], result["price"]) == ("confirmed", rig.answers("concert", f"{client}-1")[0]["price"])


def test_a_real_kcat_dump_replays(rig, tmp_path):
    rig.worker()
    rig.open("concert")
    price = rig.offer("concert", "a")["price"]
    rig.buy("concert", "a")
    with (tmp_path / "dump.json").open("w") as dump:
        for name in ("purchases", "offers", "arrivals", "commands"):
            flags = ["-b", rig.servers.kafka_address, "-t", rig.cluster.topic(name)]
            subprocess.run(["kcat", "-CJeq", *flags], stdout=dump, check=True)
    assert f"{price} USD" in rig.cli("replay", tmp_path / "dump.json")


@pytest.mark.parametrize("codec", ["none", "gzip"])
def test_a_header_whose_name_is_not_text_stops_nothing(rig, codec):
    rig.worker()
    rig.open("concert")
    lines = "".join(f'{{"product_id": "concert", "arrival_id": {number}}}\n' for number in range(50))
    flags = ["-b", rig.servers.kafka_address, "-t", rig.cluster.topic("arrivals"), "-z", codec, "-H", b"\xff=1"]
    subprocess.run(["kcat", "-P", *flags], input=lines, text=True, check=True)
    assert rig.answers("concert", "49")[0]["status"] == "offered"
    assert "50 arrivals" in rig.cli("audit")
