"""explain, orders and dead-letters, on one worker. Commands run in this process, which saves starting each."""

import csv
import json
import sys
import time

import pytest
from confluent_kafka import TopicPartition

from sellthrough.cli import main
from tests.registry.shop import Shop
from tests.registry.stand_in import StandInRegistry
from tests.support.rig import until

FIXED = {"policy": "fixed", "price": "84", "currency": "EUR"}


@pytest.fixture
def cli(shared, monkeypatch, capsys):
    """Returns what the command wrote to standard output, and then to standard error."""
    for name in ("SELLTHROUGH_KAFKA", "SELLTHROUGH_REDIS", "SELLTHROUGH_PREFIX"):
        monkeypatch.setenv(name, shared.env[name])

    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["sellthrough", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main.run(main.command_line(arguments[:1]))
        said = "".join(capsys.readouterr())
        assert ending.value.code == status, said
        assert all(line.isprintable() for line in said.split("\n"))
        return said

    return run


def delete_records(rig, name, partition, before=-1):
    tp = TopicPartition(rig.cluster.topic(name), partition, before)
    next(iter(rig.admin.delete_records([tp]).values())).result()


def exported(cli, path):
    cli("dead-letters", "--export", path)
    return [json.loads(line) for line in path.read_text().splitlines()]


def test_an_order_is_explained_from_the_journal_and_from_a_recording_alike(shared, cli, tmp_path):
    shared.open("gig", **FIXED)
    shared.crowd("gig", ["a", "b\x1b[2J", "c"])
    shared.buy("gig", "b\x1b[2J", quantity=3)
    shared.buy("gig", "b\x1b[2J", "cancel", quantity=1, restock=False)
    said = cli("explain", "gig", "b\x1b[2J")
    for words in ("at 84.00 EUR", "1 visitor had come", "bought 3 items for 252.00 EUR", "without restocking"):
        assert words in said
    assert "sellthrough orders" in cli("record", tmp_path / "sale.csv", status=2)
    cli("record", recording := tmp_path / "sale.jsonl.zst")
    assert cli("explain", "gig", "b\x1b[2J", "--from", recording) == said
    assert "no arrival 'z'" in cli("explain", "gig", "z", "--from", recording, status=1)


def test_orders_of_several_sales_are_exported_once_and_match_the_ledgers(shared, cli, tmp_path):
    shared.open("cap", **FIXED)
    shared.offer("cap", "007")
    for _ in range(2):
        shared.buy("cap", "007", quantity=3)
    shared.command("cap", "close")
    shared.open("cap", policy="fixed", price="500", max_price=500, currency="JPY")
    since = time.time()
    shared.offer("cap", "b")
    shared.buy("cap", "b")
    for attempt_id in ("r1", "r2", "r1"):
        shared.buy("cap", "007", "cancel", quantity=1, attempt_id=attempt_id)
    report = json.loads(cli("orders", path := tmp_path / "o.csv", "--product", "cap", "--json"))
    with path.open(encoding="utf-8-sig") as file:
        rows = [(row["sale"], row["total"]) for row in csv.DictReader(file)]
    assert rows == [("1", "252.00"), ("2", "500"), ("1", "-84.00"), ("1", "-84.00")]
    assert [(total["currency"], total["revenue"]) for total in report["totals"]] == [("EUR", "84.00"), ("JPY", "500")]
    assert [sale["verdict"] for sale in report["sales"]] == ["agrees", "agrees"]
    said = cli("orders", tmp_path / "o.xlsx", "--product", "cap", "--since", since)
    assert ("wrote 3 rows" in said, "2 equal" in said) == (True, True)
    assert "cannot write" in cli("orders", tmp_path / "no" / "o.csv", status=2)


def test_mended_letters_are_resent_once_in_time_and_the_audit_passes(shared, cli, tmp_path):
    shared.open("mug", **FIXED, stock=2, offer_ttl=1)
    shared.crowd("mug", ["paid", "cart"])
    shared.buy("mug", "cart", "reserve", quantity=2)
    for id in ("paid", "cart"):
        shared.send("purchases", {"product_id": "mug", "arrival_id": id, "action": f"\x1b[2J\x9b{id}"})
    shared.send("commands", json.dumps({"product": "mug", "action": "update", "add_stock": 5}))
    shared.send("arrivals", {"product_id": "mug", "arrival_id": "big", "padding": "x" * 800_000})
    letters = shared.letters(4)
    shared.send("dead-letters", json.dumps(letters[0]))
    shared.flush()

    assert "4 dead letters under" in cli("dead-letters")
    groups = json.loads(cli("dead-letters", "--json"))
    assert [group["count"] for group in groups] == [2, 1, 1]
    assert "dead letter again" in cli("dead-letters", "--resend", "--group", groups[0]["group"], status=2)
    assert "which letters" in cli("dead-letters", "--resend", status=2)
    assert "no dead letter at" in cli("dead-letters", "--place", "x:0:0", status=2)

    lines = exported(cli, path := tmp_path / "letters.jsonl")
    for line in lines:
        value = line["value"]
        assert not line["truncated"]
        value.pop("padding", None)
        value["product_id"] = value.pop("product", "mug")
        if "purchases" in line["place"]:
            value |= {"action": "buy", "quantity": 2}
    until(lambda: json.loads(cli("status", "--json"))[-1]["carts"] == 0)
    path.write_text("\n".join(json.dumps(line) for line in lines if "commands" not in line["place"]))
    assert "would resend 3" in cli("dead-letters", "--resend", "--from", path, "--dry-run")
    assert "resent 3" in cli("dead-letters", "--resend", "--from", path)
    # Both were in time, but the cart had been released, and the other buyer came first.
    assert [shared.answers("mug", id, "buy")[0]["status"] for id in ("paid", "cart")] == ["confirmed", "sold_out"]
    assert shared.answers("mug", "big")[0]["status"] == "stale"

    path.write_text("\n".join(map(json.dumps, lines)))
    assert "add --may-act-twice" in cli("dead-letters", "--resend", "--from", path, status=2)
    for count in ("resent 1", "resent 0"):
        assert count in cli("dead-letters", "--resend", "--from", path, "--may-act-twice")
    assert shared.answers("mug", None, "update")[0]["stock"] == 7
    cli("audit", "--wait", 2)


def test_what_retention_has_taken_is_said_and_the_rest_is_shown(shared, cli, tmp_path):
    shared.open("old", **FIXED)
    shared.offer("old", "a")
    shared.buy("old", "a", quantity=2)
    home = shared.home("old")
    delete_records(shared, "journal", home, shared.span("journal", home)[-1])
    said = cli("explain", "old", "a")
    assert ("cannot be shown" in said, "Z  The buyer bought 2 items" in said) == (True, True)

    for name in ("offers", "results"):
        delete_records(shared, name, home)
    (history,) = json.loads(cli("explain", "old", "a", "--json"))["offers"]
    assert (history["offer"]["price"], history["charged"], history["known"]) == ("84.00", "168.00", None)
    said = cli("orders", tmp_path / "o.jsonl", "--product", "old")
    assert ("retention has deleted results" in said, "1 cut by retention" in said) == (True, True)


def test_totals_that_differ_from_the_ledger_fail_the_export(shared, cli, tmp_path):
    shared.open("pen", **FIXED)
    shared.offer("pen", "a")
    shared.send("results", shared.buy("pen", "a") | {"arrival_id": "never-offered"})
    shared.flush()
    assert "168.00 EUR charged" in cli("orders", tmp_path / "o.csv", "--product", "pen", status=1)


def test_the_same_bytes_are_resent_by_group_once_the_workers_have_the_registry(rig, cli):
    with StandInRegistry() as registry:
        worker, flags = rig.worker(), ("--prefix", rig.cluster.prefix, "--schema-registry", registry.url)
        rig.open("hat")
        event = {"product_id": "hat", "arrival_id": "a"}
        schema = json.dumps({"type": "record", "name": "E", "fields": [{"name": n, "type": "string"} for n in event]})
        rig.send("arrivals", Shop(registry.url).avro("arrivals", event, schema), partition=1 - rig.home("hat"))
        rig.letters(1)
        worker.process.terminate()
        worker.process.wait(20)
        rig.worker(*flags[2:])
        (group,) = json.loads(cli("dead-letters", "--json", *flags))
        assert "resent 1" in cli("dead-letters", "--resend", "--group", group["group"], *flags)
        assert rig.answers("hat", "a")[0]["status"] == "offered"
        cli("audit", *flags)
