"""Topics that someone else set up, or changed."""

import json
import time
from base64 import b64decode

import pytest
from confluent_kafka.admin import NewTopic

from sellthrough.sale.times import wall_ms
from sellthrough.streams.topics import NAMES
from tests.support.rig import Rig, ids, until
from tests.support.selling import add_partitions, assert_intact, configure, exit_message, partition_counts, sell_some

WRITTEN = ("offers", "results", "dead-letters", "journal", "forwarded")


def test_unsafe_settings_are_refused_together_by_the_worker_and_by_doctor(rig):
    configure(rig, ["journal"], {"retention.ms": 60_000})
    configure(rig, ["arrivals", "purchases"], {"cleanup.policy": "compact"})
    configure(rig, ["offers"], {"max.message.bytes": 1_000})
    for said in (exit_message(rig.worker(ready=False)), rig.cli("doctor", status=1)):
        for remedy in ("set retention.ms=-1", "set cleanup.policy=delete", "set max.message.bytes=1048588"):
            assert remedy in said


def test_a_journal_with_kafkas_usual_week_gets_a_warning_and_a_fresh_snapshot(rig):
    sell_some(rig)[0].stop()
    configure(rig, ["journal"], {"retention.ms": 7 * 86_400_000})
    end = rig.span("journal", 0).stop
    assert "set retention.ms=-1" in rig.worker().said()
    until(lambda: rig.span("journal", 0).stop > end)


@pytest.mark.parametrize(("existing", "count"), [({"arrivals": 1}, 8), ({"arrivals": 3, "purchases": 1}, 3)])
def test_topics_that_producers_made_first_are_raised_to_one_count(servers, tmp_path, existing, count):
    with Rig(servers, tmp_path, count, create=False) as rig:
        for created in rig.admin.create_topics(
            [NewTopic(rig.cluster.topic(name), n) for name, n in existing.items()]
        ).values():
            created.result()
        rig.send("arrivals", {"product_id": "hat", "arrival_id": "early"}, 0)
        rig.flush()
        rig.worker()
        assert list(partition_counts(rig).values()) == [count] * len(NAMES)
        assert rig.answers("hat", "early")[0]["status"] == "unknown_product"


def test_more_replicas_than_brokers_are_refused(servers, tmp_path):
    with Rig(servers, tmp_path, create=False) as rig:
        assert "too few brokers for 3 replicas" in exit_message(rig.worker("--replicas", "3", ready=False))


def send_much(rig):
    """Large batches for every topic that a worker writes."""
    junk = bytes(range(256)) * 3_000
    rig.send("arrivals", junk)
    for number, id in enumerate(long_ids := [id.ljust(200, "x") + str(hash(id)) for id in ids(8_000)]):
        rig.send("arrivals", {"product_id": "hat", "arrival_id": id}, number % 2)
    rig.flush()
    return junk, long_ids


@pytest.mark.parametrize("changed", ["before the start", "while running"])
def test_small_batches_and_compacted_dead_letters_are_lived_with(rig, changed):
    worker = rig.worker() if changed == "while running" else None
    configure(rig, WRITTEN, {"max.message.bytes": 2**19 if worker else 2**16})
    configure(rig, ["dead-letters"], {"cleanup.policy": "compact"})
    rig.send("commands", {"product_id": "hat", "action": "open", "stock": 5, "buyers": 9_000, "max_price": 9})
    junk, long_ids = send_much(rig)
    worker = worker or rig.worker()
    assert {rig.answers("hat", id)[0]["status"] for id in long_ids} == {"offered"}
    letter = rig.letters(1)[0]
    assert letter["truncated"]
    assert junk.startswith(b64decode(letter["value"]))
    assert len(letter["value"]) > 60_000
    assert ("so it will be sent less" in worker.said()) == (changed == "while running")


def test_a_limit_on_the_age_of_records_stops_no_old_event(rig):
    configure(rig, WRITTEN, {"message.timestamp.before.max.ms": 5_000})
    rig.worker()
    rig.open("hat")
    rig.send("arrivals", {"product_id": "hat", "arrival_id": "old"}, 1 - rig.home("hat"), timestamp=wall_ms() - 20_000)
    assert rig.answers("hat", "old")[0]["status"] == "offered"


def test_added_partitions_forward_to_the_products_homes(rig):
    worker, offers = sell_some(rig)
    rig.open("cap", stock=1, hold=True, offer_ttl=1)
    add_partitions(rig, ["arrivals"], 5)
    until(lambda: "pricing partitions [0, 1, 2, 3, 4]" in worker.said())
    assert set(partition_counts(rig).values()) == {5}
    rig.producer.list_topics()  # so that it knows of them
    for number in range(5):
        rig.send("arrivals", {"product_id": "hat", "arrival_id": f"via {number}"}, number)
    assert {rig.answers("hat", f"via {number}")[0]["status"] for number in range(5)} == {"offered"}
    assert rig.offer("cap", "first")["status"] == "offered"
    until(lambda: worker.metric("sellthrough_stock_held", product="cap") == 0)
    worker.stop()
    rig.wipe_redis()
    assert "products live on the first 2 of the 5 partitions" in rig.worker("--partitions", "2").said()
    assert_intact(rig, offers)


def test_a_mistyped_prefix_creates_nothing_and_names_the_right_one(rig):
    worker, typo = sell_some(rig)[0], f"{rig.cluster.prefix}x"
    terms = "--stock", 1, "--buyers", 9, "--max-price", 9
    assert "check --prefix (this cluster has" in rig.cli(
        "open", "cap", *terms, "--prefix", typo, "--timeout", 1, status=1
    )
    assert not any(topic.startswith(typo) for topic in rig.admin.list_topics().topics)
    assert rig.cluster.prefix in rig.cli("pause", "hat", "--prefix", typo, status=1).partition("this cluster has")[2]
    warned = rig.warnings("status", "--prefix", typo)
    assert rig.cluster.prefix in warned.partition("check --prefix")[2]
    assert rig.warnings("status") == ""
    assert json.loads(rig.cli("doctor", "--json")) == {"passed": True, "findings": [], "not_checked": []}
    worker.stop()
    time.sleep(0.1)
    assert "no worker is running" in rig.warnings("status", "hat")
