"""A worker under `faust -A` with a real registry: Apicurio's, through its Confluent-compatible API."""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
import urllib.request
from contextlib import suppress
from pathlib import Path

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference

from sellthrough.local.kafka_broker import find_java
from sellthrough.local.processes import Child, free_port
from tests.registry.shop import SHIPPED, Shop, message_classes, record, send, values_on
from tests.registry.stand_in import frame
from tests.registry.test_protobuf import message

VERSION = "2.3.1.Final"
COPY = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy"


def fetch_jar():
    """About 100 MB from Maven Central, once."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sellthrough"
    if not (folder := cache / f"apicurio-{VERSION}").exists():
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            artifact = f"-Dartifact=io.apicurio:apicurio-registry-app:{VERSION}:tar.gz:all"
            subprocess.run(["mvn", "-B", "-q", COPY, artifact, "-DoutputDirectory=."], cwd=scratch, check=True)
            with tarfile.open(next(Path(scratch).glob("*.tar.gz"))) as archive:
                archive.extractall(Path(scratch, "app"), filter="data")
            Path(scratch, "app").rename(folder)
    return next(folder.glob("*-runner.jar"))


def answers(url):
    with suppress(OSError), urllib.request.urlopen(f"{url}/subjects", timeout=5):
        return True
    return False


@pytest.fixture
def apicurio(tmp_path):
    port = free_port()
    command = [find_java(), "-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={port}", "-jar", fetch_jar()]
    server, url = Child("Apicurio", command, tmp_path / "apicurio.log"), f"http://127.0.0.1:{port}/apis/ccompat/v6"
    try:
        server.wait_until(lambda: answers(url))
        yield url
    finally:
        server.kill()


def test_a_checkout_in_three_formats(rig, apicurio):
    rig.env |= {"SELLTHROUGH_SCHEMA_REGISTRY": apicurio, "SELLTHROUGH_UNKNOWN_SCHEMA_WAIT": "1"}
    variables = {"SELLTHROUGH_AVRO_COPIES": "1", "SELLTHROUGH_HTTP": f"127.0.0.1:{free_port()}"}
    faust = [sys.executable, "-m", "faust", "-A", "sellthrough.agent.app", "worker"]
    worker, shop = Child("faust", faust, rig.folder / "faust.log", rig.env | variables), Shop(apicurio)
    try:
        terms = {"stock": 3, "buyers": 9, "max_price": "20"}
        opening = {"product_id": "hat", "action": "open", "command_id": "c"} | terms
        send(rig, "commands", "hat", shop.avro("commands", opening))
        send(rig, "arrivals", "hat", shop.json("arrivals", {"product_id": "hat", "arrival_id": "a"}))
        assert rig.answers("hat", "a")[0]["status"] == "offered"

        # Apicurio gives Protobuf back as it was registered: here as text, and below as Python's serializer compiles it.
        text = (SHIPPED / "purchases.proto").read_text()
        schema_id = shop.client.register_schema("purchases-value", Schema(text, "PROTOBUF"))
        purchase = message_classes(it=text)("sellthrough.Purchase")(product_id="hat", arrival_id="a", quantity=2)
        send(rig, "purchases", "hat", frame(schema_id) + b"\0" + purchase.SerializeToString())
        (result,) = rig.answers("hat", "a", "buy")
        assert (result["status"], result["quantity"]) == ("confirmed", 2)

        refund = message("shop.Checkout.Step")(product_id="hat", arrival_id="a", action=1, quantity=1)
        send(rig, "purchases", "hat", shop.protobuf("refunds", refund))
        assert rig.answers("hat", "a", "cancel")[0]["quantity"] == 1

        shop.client.register_schema("place", Schema(json.dumps(record("city", name="shop.Place")), "AVRO"))
        visit = json.dumps(record("product_id", "arrival_id", place="shop.Place"))
        schema_id = shop.client.register_schema(
            "visit", Schema(visit, "AVRO", [SchemaReference("shop.Place", "place", 1)])
        )
        send(rig, "arrivals", "hat", frame(schema_id) + b"\x06hat\x02b\x08Oslo")
        assert rig.answers("hat", "b")[0]["status"] == "offered"

        send(rig, "arrivals", "hat", frame(999) + b"stray")
        assert "has no schema 999" in rig.letters(1)[0]["reason"]
        copy = values_on(rig, "results-avro", "hat")[1]
        assert shop.read_avro("results-avro", copy) == result
        assert "passed" in rig.cli("audit")
        assert "registry: ok" in rig.cli("doctor")
    finally:
        worker.kill()
