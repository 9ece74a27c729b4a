"""The examples that need servers. They share one worker, and keep apart by product."""

import json
import re
import time
import zipfile
from base64 import b64encode
from types import SimpleNamespace

from sellthrough.local.processes import free_port
from sellthrough.monitoring import scrape
from sellthrough.sale.times import rfc3339
from tests.docs.pages import blocks, runs, swapped
from tests.docs.terminal import Terminal
from tests.registry.stand_in import StandInRegistry
from tests.support.http import call
from tests.support.rig import ROOT, ids, until

DAY_S = 86_400
EXAMPLE_GROUP = "5d41402a"


def in_days(days):
    return rfc3339(1000 * round(time.time() + days * DAY_S))


def group_of_the_only_letter(rig, terminal):
    rig.letters(1)
    (group,) = re.findall(r"^group (\w+): ", terminal.paste("sellthrough dead-letters"), re.MULTILINE)
    return group


@runs("docs/kafka.md#doctor")
def test_doctor_passes(examples, terminal):
    (doctor,) = examples
    printed = terminal.paste(doctor)
    assert "workers: ok" in printed
    assert printed.endswith("passed\n")


@runs("docs/pricing.md#pricing-your-shop")
def test_the_sale_opens_with_its_hints_and_its_price_ending(examples, shared, terminal):
    (opening,) = examples
    printed = terminal.paste(swapped(opening, {"concert": "launch", "2030-01-31T18:00:00Z": in_days(1)}))
    assert printed == "launch: open applied\n"  # and no warning
    offer = shared.offer("launch", "a")
    assert (offer["policy"], offer["price"][-3:]) == ("adaptive", ".99")


@runs("docs/checkout.md#refunds")
def test_the_window_for_refunds_is_raised_to_90_days(examples, shared, terminal):
    (raising,) = examples
    shared.open("called-off", cancel_window="1d")
    terminal.paste(swapped(raising, {"concert": "called-off"}))
    assert f"is {90 * DAY_S:,} seconds" in shared.command("called-off", "update", cancel_window="89d")["reason"]


@runs("docs/catalogue.md#many-products-from-one-file", "docs/catalogue.md#running-a-file-again")
def test_the_catalogue_opens_as_shown_and_a_named_delivery_is_added_once(examples, shared, terminal, tmp_path):
    session, delivery = examples
    (shown,) = (text for _, language, text in blocks("docs/catalogue.md") if language == "csv")
    assert shown == (ROOT / "docs/examples/catalogue.csv").read_text()
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    for step in session.split("$ ")[1:]:
        command, _, output = step.partition("\n")
        assert terminal.paste(command) == output

    (tmp_path / "delivery.csv").write_text("sku,add_stock\nmug-blue,30\n")
    assert "1 applied, 0 unchanged" in terminal.paste(delivery)
    assert "0 applied, 1 unchanged" in terminal.paste(delivery)
    assert shared.command("mug-blue", "resume")["stock"] == 150


@runs("docs/orders.md#orders-and-dead-letters")
def test_an_order_is_explained_and_exported(examples, shared, terminal, tmp_path):
    (example,) = examples
    shared.open("explained", policy="fixed", price="41.50")
    shared.offer("explained", "a-1041")
    shared.buy("explained", "a-1041")
    swaps = {"concert": "explained", "2030-01-01T00:00:00Z": in_days(-1), "2030-02-01T00:00:00Z": in_days(1)}
    explanation, export, letters = map(terminal.paste, swapped(example, swaps).splitlines())
    assert "41.50 USD" in explanation
    assert "january.xlsx" in export
    with zipfile.ZipFile(tmp_path / "january.xlsx") as workbook:
        assert any(b"a-1041" in workbook.read(name) for name in workbook.namelist())
    assert f"under the prefix {shared.cluster.prefix}" in letters


@runs("docs/orders.md#resending-mended-records")
def test_a_mended_letter_is_answered(examples, shared, terminal):
    (mending,) = examples
    shared.open("mended")
    shared.send("arrivals", {"product_id": "mended", "arival_id": "misspelled"})
    group = group_of_the_only_letter(shared, terminal)
    terminal.paste("EDITOR='sed -i.before s/arival_id/arrival_id/'")
    printed = terminal.paste(swapped(mending, {EXAMPLE_GROUP: group}))
    assert re.findall(r"^(.+) 1 dead letter", printed, re.MULTILINE) == ["wrote", "would resend", "resent"]
    assert shared.answers("mended", "misspelled")[0]["status"] == "offered"


@runs("docs/gateway.md#access")
def test_the_gateway_tells_the_shops_token_from_the_sellers(examples, terminal):
    (serving,) = examples
    gateway = SimpleNamespace(http=f"127.0.0.1:{free_port()}")
    shop, seller = terminal.paste(
        swapped(serving, {"0.0.0.0:8080": f"{gateway.http} >gateway.log 2>&1 &"})
        + "echo $SELLTHROUGH_SHOP_TOKEN $SELLTHROUGH_SELLER_TOKEN"
    ).split()
    until(lambda: scrape.is_ready(gateway.http))
    assert [call(gateway, "/v1/products", token=token).status for token in (None, shop, seller)] == [401, 403, 200]


@runs("docs/replay.md#record-replay-and-backtest", "docs/operations.md#faust")
def test_a_recording_is_verified_backtested_and_rehearsed_on_a_worker_that_faust_runs(
    examples, shared, rig, terminal, tmp_path
):
    replaying, under_faust = examples
    worker, *listings = under_faust.splitlines()
    http, trial = f"127.0.0.1:{free_port()}", rig.cluster.prefix
    terminal.paste(f"SELLTHROUGH_PREFIX={trial} SELLTHROUGH_HTTP={http} {worker} >faust.log 2>&1 &")
    agents, tables = map(terminal.paste, listings)
    assert "@price" in agents
    assert "early_events" in tables

    shared.open("recorded", stock=20, usual_price=50)
    shared.crowd("recorded", ids(60))
    shared.buy_all("recorded", ids(10))
    until(lambda: scrape.is_ready(http))
    swaps = {"concert": "recorded", "2030-01-31T18:00:00Z": in_days(-1), "--into trial": f"--into {trial}"}
    lines = f"{swapped(replaying, swaps).rstrip()} --draws 20".splitlines()
    recorded, verified, rehearsed, backtested = map(terminal.paste, lines)
    assert "recorded 71 events" in recorded
    assert "verified 71 decisions: no difference" in verified
    assert "60 offered" in rehearsed
    assert rig.answers("recorded", "a59")[0]["status"] == "offered"
    assert "60 recorded visitors" in backtested
    assert "adaptive" in (tmp_path / "what-if.html").read_text()


@runs("docs/schema-registry.md#settings", "docs/orders.md#resending")
def test_a_worker_restarted_with_the_registry_answers_the_resent_letter(examples, rig, tmp_path):
    starting, resending = examples
    http = f"127.0.0.1:{free_port()}"
    with (
        StandInRegistry(f"Basic {b64encode(b'key:secret').decode()}") as registry,
        Terminal(tmp_path, rig.env | {"SELLTHROUGH_HTTP": http}) as terminal,
    ):
        without_registry = rig.worker()
        rig.open("framed")
        frame = registry.add((ROOT / "docs/schemas/arrivals.json").read_text(), "JSON")
        rig.send("arrivals", frame + json.dumps({"product_id": "framed", "arrival_id": "a"}).encode())
        group = group_of_the_only_letter(rig, terminal)

        own_registry = {"https://registry.example.com": registry.url}
        assert "registry: ok" in terminal.paste(swapped(starting, own_registry).rstrip() + " &")
        without_registry.stop()
        until(lambda: scrape.is_ready(http))
        assert "resent 1 dead letter" in terminal.paste(swapped(resending, own_registry | {EXAMPLE_GROUP: group}))
        assert rig.answers("framed", "a")[0]["status"] == "offered"
