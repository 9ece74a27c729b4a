"""One worker with a registry, on real Kafka and Redis. The tests keep apart by product."""

import base64
import json
import time
from datetime import datetime

import pytest

from sellthrough import SyncClient
from sellthrough.agent.services.stalls import STUCK_AFTER_S
from tests.registry.shop import Shop, record, send, values_on
from tests.registry.stand_in import StandInRegistry, frame
from tests.support.rig import Rig, run_cli, until

LOGIN = "me:s3cret"
NO_REGISTRY = ("--schema-registry=", "--schema-registry-user=", "--schema-registry-password=")
FLAGS = ("--avro-copies", "--unknown-schema-wait", "3", "--patience", "8")


@pytest.fixture(scope="module")
def registry():
    with StandInRegistry(f"Basic {base64.b64encode(LOGIN.encode()).decode()}") as running:
        yield running


@pytest.fixture(scope="module")
def rig(servers, tmp_path_factory, registry):
    with Rig(servers, tmp_path_factory.mktemp("registry")) as rig:
        rig.env_without_registry = dict(rig.env)
        rig.env["SELLTHROUGH_SCHEMA_REGISTRY"] = registry.url
        rig.env["SELLTHROUGH_SCHEMA_REGISTRY_USER"], rig.env["SELLTHROUGH_SCHEMA_REGISTRY_PASSWORD"] = LOGIN.split(":")
        rig.worker(*FLAGS)
        yield rig


@pytest.fixture
def shop(registry, rig):
    yield Shop(registry.url, rig.cluster.prefix, LOGIN)
    registry.failure = None


def is_stuck(worker):
    return worker.metric("sellthrough_stuck", cause="schema_registry")


@pytest.mark.parametrize("form", ["avro", "protobuf", "json"])
def test_a_checkout_beside_plain_json_and_with_framed_keys(rig, shop, form):
    def ask(topic, id, **event):
        key = shop.avro("keys", form, '"string"')
        send(rig, topic, form, getattr(shop, form)(topic, {"product_id": form, **event}), key)
        return rig.answers(form, id, event.get("action"))[0]

    assert ask("commands", "c", action="open", command_id="c", stock=3, buyers=9, max_price="20")["stock"] == 3
    offer = ask("arrivals", "a", arrival_id="a")
    assert rig.offer(form, "a") == offer
    assert ask("purchases", "a", arrival_id="a", action="reserve", quantity=2)["status"] == "reserved"
    assert rig.buy(form, "a")["quantity"] == 2
    refund = ask("purchases", "a", arrival_id="a", action="cancel", quantity=1, restock=False)
    assert (refund["status"], refund["total"], refund["restock"]) == ("cancelled", offer["price"], False)


def test_a_registry_that_is_away_delays_a_purchase_and_keeps_its_hold(rig, registry, shop):
    worker, letters = rig.workers[-1], len(rig.seen["dead-letters"])
    product, other = (next(f"p{n}" for n in range(99) if rig.home(f"p{n}") == home) for home in (0, 1))
    rig.open(product, stock=1, hold=True, offer_ttl=2)
    rig.open(other)
    event = {"product_id": product, "arrival_id": "a"}
    purchase = shop.avro("purchases", event, record(*event, name="NeverSeen"))
    registry.failure = None, None
    rig.offer(product, "a")
    send(rig, "purchases", other, purchase)  # misrouted, so the hold's own partition goes on
    rig.flush()
    since = time.monotonic()
    until(lambda: "does not answer" in (worker.refusal() or ""))
    registry.failure = 401, {}
    until(lambda: "refuses the credentials (HTTP 401); check --schema-registry-user" in worker.refusal())
    assert "registry: error: the schema registry at" in rig.cli("doctor", status=1)
    until(lambda: time.monotonic() - since > STUCK_AFTER_S + 1.5)  # and so past the hold, its grace and the patience
    assert rig.offer(product, "b")["status"] == "all_held"
    with SyncClient(rig.servers.kafka_address, prefix=rig.cluster.prefix) as client:
        assert client.order(product, "a").status == "offered"  # not yet expired, since its purchase is waiting
    assert (is_stuck(worker), worker.metric("sellthrough_stuck")) == (1, 1)
    assert worker.refusal("/healthz") is None

    registry.failure = None
    assert rig.answers(product, "a", "buy")[0]["status"] == "confirmed"
    until(lambda: worker.refusal() is None)
    assert len(rig.seen["dead-letters"]) == letters
    assert "s3cret" not in worker.said()


def test_an_unknown_schema_is_waited_for_and_then_given_up(rig, registry, shop):
    worker, letters = rig.workers[-1], len(rig.seen["dead-letters"])
    rig.open("late")
    send(rig, "arrivals", "late", frame(500) + b'{"product_id": "late", "arrival_id": "a"}')
    send(rig, "arrivals", "late", stray := frame(501) + b"stray")
    rig.flush()
    until(lambda: "has no schema 500" in (worker.refusal() or ""))
    registry.add("{}", "JSON", id=500)
    assert rig.answers("late", "a")[0]["status"] == "offered"
    (letter,) = rig.letters(letters + 1)[letters:]
    assert "has no schema 501" in letter["reason"]
    assert base64.b64decode(letter["value"]) == stray


def test_a_worker_that_is_stopped_while_it_waits_loses_nothing_and_copies_stay_alike(rig, registry, shop):
    rig.open("cap")
    offer, event = rig.offer("cap", "a"), {"product_id": "cap", "arrival_id": "a"}
    purchase = shop.avro("purchases", event, record(*event, name="AlsoNeverSeen"))
    registry.failure = 503, {}
    send(rig, "purchases", "cap", purchase)
    rig.flush()
    until(lambda: is_stuck(rig.workers[-1]))
    rig.workers[-1].stop()
    assert rig.workers[-1].process.returncode == 0

    rig.wipe_redis()  # a rebuild sends the last outbox again
    worker = rig.worker(*FLAGS, ready=False)
    until(lambda: "trying again" in worker.said())
    assert is_stuck(worker) and "is not available (HTTP 503)" in worker.refusal()
    registry.failure = None
    assert rig.answers("cap", "a", "buy")[0]["total"] == offer["price"]

    until(lambda: len(values_on(rig, "results-avro", "cap")) == 2)
    first, repeat = values_on(rig, "offers-avro", "cap")
    assert first == repeat
    for topic in ("offers", "results"):
        answers = list(map(json.loads, values_on(rig, topic, "cap")))
        for answer in answers:
            answer["expires_at"] = answer["expires_at"] and datetime.fromisoformat(answer["expires_at"])
        assert [shop.read_avro(f"{topic}-avro", copy) for copy in values_on(rig, f"{topic}-avro", "cap")] == answers


def test_the_commands_that_read_the_topics(rig, shop, tmp_path):
    rig.open("bag")
    for topic, action in (("arrivals", None), ("purchases", "buy")):
        send(rig, topic, "bag", shop.avro(topic, {"product_id": "bag", "arrival_id": "a"}))
        rig.answers("bag", "a", action)
    without = rig.env_without_registry

    assert "passed" in rig.cli("audit")
    assert "give the audit the workers' --schema-registry" in run_cli("audit", "--wait", 0, status=2, env=without)
    assert "no difference" in rig.cli("replay", "kafka", "--verify", "--schema-registry=")  # the login is still set
    raw = ["record", str(tmp_path / "raw.jsonl"), "--raw", "--product", "bag"]
    assert "recorded 3 events" in rig.cli(*raw)
    assert "give --schema-registry, or use the journal" in rig.warnings(*raw, *NO_REGISTRY)
    assert "registry: ok" in rig.cli("doctor")
