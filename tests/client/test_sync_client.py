"""`SyncClient`, and through it `Client`, by Kafka and by a gateway."""

import gc
import inspect
import json
import socket
import subprocess
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from decimal import Decimal
from functools import partial
from types import SimpleNamespace
from unittest.mock import patch
from urllib.parse import urlencode

import pytest

from sellthrough import Client, InvalidInput, NoAnswer, SellthroughError, SyncClient
from sellthrough.local.processes import Child, free_port
from tests.support.http import SELLER, SHOP, call
from tests.support.rig import ROOT, ids, until


@pytest.fixture(params=["kafka", "gateway"])
def way(request):
    return request.param


@pytest.fixture
def settings(way, shared, gateway):
    by_kafka = {"kafka": shared.cluster.servers, "prefix": shared.cluster.prefix}
    return by_kafka if way == "kafka" else {"gateway": gateway.url, "token": SELLER}


@pytest.fixture
def client(settings):
    with SyncClient(**settings) as client:
        yield client


def test_it_has_the_methods_and_settings_of_the_async_client():
    public = [name for name in vars(Client) if not name.startswith("_") and name != "start"]
    assert [name for name in public if inspect.iscoroutinefunction(getattr(SyncClient, name))] == []
    assert inspect.signature(SyncClient).parameters.keys() == inspect.signature(Client).parameters.keys()
    with pytest.raises(InvalidInput, match="gateway must be a URL"):
        SyncClient(gateway="127.0.0.1:8080")


@pytest.mark.parametrize("name", ["hat", "../a b/é?"])
def test_a_sale_from_open_to_close(shared, client, way, name):
    hat = f"{name}{way}"
    assert (client.status(hat), client.order(hat, "a")) == (None, None)
    ends_at = datetime.fromtimestamp(round(time.time()) + 3_600, UTC)
    assert client.open(hat, stock=5, ends_at=ends_at, prices=(Decimal(n) / 2 for n in (19, 21))).stock == 5
    offer = client.quote(hat, "a", buyer_id="ann")
    assert client.order(hat, "a").expires_at == offer.expires_at
    cart = client.reserve(hat, "a", quantity=3)
    order = client.order(hat, "a")
    assert (order.status, order.quantity, order.total, order.expires_at) == ("reserved", 3, cart.total, cart.expires_at)
    client.buy(hat, "a")
    client.cancel(hat, "a", quantity=1)
    assert [client.update(hat, add_stock=2, command_id="once").stock for _ in range(2)] == [7, 7]
    client.pause(hat)
    assert client.quote(hat).status == "paused"
    client.resume(hat)
    assert client.close(hat).action == "close"
    sale = client.status(hat)
    assert (sale["status"], sale["sold"], sale["max_price"]) == ("closed", 2, "10.50")
    assert sale.items() < shared.status(hat).items()
    for mistake, cause in (
        (lambda: client.resume(hat), "resume was refused: cannot resume: the sale is closed"),
        (lambda: client.pause(hat, command_id="once"), "already used for another command"),
        (lambda: client.open(hat, stok=1), "did you mean stock"),
        (lambda: client.close(timeout=5), "product_id is missing"),
        (lambda: client.close(None), "product_id is missing"),
    ):
        with pytest.raises(InvalidInput, match=cause):
            mistake()


def test_many_products_are_quoted_at_once(client, way):
    client.open(mug := f"mug-{way}", stock=5, policy="fixed", price=7)
    offers = client.quote_many({**{f"none{n}": 1 for n in range(150)}, mug: 1}, buyer_id="ann")
    assert [(offer.status, offer.price) for offer in offers] == [("unknown_product", None)] * 150 + [("offered", 7)]
    assert client.buy(mug, offers[-1].arrival_id).status == "confirmed"
    assert client.quote_many([]) == []


def test_threads_share_it_from_its_first_call(shared, client, way):
    shared.open(pen := f"pen-{way}", stock=50)

    with ThreadPoolExecutor(32) as threads:
        assert [offer.arrival_id for offer in threads.map(partial(client.quote, pen), ids(200))] == ids(200)
        results = threads.map(partial(client.buy, pen), ids(200))
        assert Counter(result.status for result in results) == {"confirmed": 50, "sold_out": 150}


FORKING = """
import gc, json, os, sys, threading
from sellthrough import SyncClient

client, product, running = SyncClient(**json.loads(sys.argv[1])), sys.argv[2], True
def sell(): assert client.buy(product, client.quote(product).arrival_id).status == "confirmed"
def keep_quoting():
    while running: client.quote(product)
sell()
(quoting := threading.Thread(target=keep_quoting, daemon=True)).start()
for child in (sell, client.close, gc.collect):
    if not os.fork():
        child()
        sys.exit()
    assert os.wait()[1] == 0
    sell()
running = False
quoting.join()
"""


def test_a_forked_child_connects_for_itself_and_leaves_its_parents_connection_alone(shared, settings, way):
    shared.open(ink := f"ink-{way}", buyers=10**6)
    command = [sys.executable, "-W", "ignore::DeprecationWarning", "-c", FORKING, json.dumps(settings), ink]
    done = subprocess.run(command, capture_output=True, text=True, timeout=90, env=shared.env)
    assert (done.returncode, done.stderr) == (0, "")
    assert shared.status(ink)["sold"] == 5


def test_one_that_is_dropped_takes_its_thread_with_it(settings):
    SyncClient(**settings).status("hat")
    gc.collect()
    assert "sellthrough" not in [thread.name for thread in threading.enumerate()]


@pytest.mark.parametrize("setting", ["kafka", "gateway"])
def test_where_nothing_answers_a_page_shows_its_fallback_and_a_checkout_learns_what_to_repeat(setting, caplog):
    address = f"{'http://' * (setting == 'gateway')}127.0.0.1:{free_port()}"
    with SyncClient(**{setting: address}, timeout=0.3) as client:
        offer = client.quote("hat", "a", fallback=29.9)
        assert (offer.status, offer.price, offer.arrival_id) == ("no_answer", Decimal("29.9"), "a")
        assert "showing the fallback price of 'hat'" in caplog.text
        assert [(it.status, it.price) for it in client.quote_many({"hat": 5, 7: None})] == [
            ("no_answer", 5),
            ("no_answer", None),
        ]
        with pytest.raises(NoAnswer, match="cannot reach") as lost:
            client.update("hat", add_stock=1)
        assert (lost.value.action, len(lost.value.command_id)) == ("update", 32)


def test_it_moves_on_from_a_dead_gateway_and_does_not_hide_a_wrong_token(gateway):
    for _ in range(5):  # it starts with either
        with SyncClient(gateway=f"http://127.0.0.1:{free_port()}, {gateway.url}/", token=SHOP) as client:
            assert client.quote("never opened").status == "unknown_product"
    with pytest.raises(SellthroughError, match="403: this route needs a seller's token"):
        client.pause("hat")
    client.close()
    with SyncClient(gateway=gateway.url, token="wrong") as client, pytest.raises(SellthroughError, match="401"):
        client.quote("hat", fallback=1)


def test_the_django_example_sells_under_gunicorn(shared, settings, way, tmp_path):
    shared.open(shoe := f"shoe-{way}", policy="fixed", price=30)
    shop = SimpleNamespace(http=f"127.0.0.1:{free_port()}")
    flags = "--preload", "--workers=2", "--threads=4", f"--bind={shop.http}", f"--chdir={ROOT}/docs/examples"
    env = (
        shared.env
        | {f"SELLTHROUGH_{name.upper()}": value for name, value in settings.items()}
        | {"HOME": str(tmp_path)}
    )
    server = Child("gunicorn", [sys.executable, "-m", "gunicorn", *flags, "django_shop"], tmp_path / "log", env)

    def buy(offer, attempt, card):
        form = urlencode({"offer": offer["offer"], "quantity": 2, "attempt": attempt, "card": card})
        return call(shop, f"/buy/{shoe}", form, headers={"Content-Type": "application/x-www-form-urlencoded"}).json

    def check_out(_):
        offer = until(lambda: (it := call(shop, f"/price/{shoe}").json)["status"] == "offered" and it)
        return offer["price"], buy(offer, 1, "bad")["status"], buy(offer, 2, "good")["total"]

    try:
        server.wait_until(lambda: "Booting worker" in server.log.read_text())
        with ThreadPoolExecutor(5) as buyers:
            assert list(buyers.map(check_out, range(5))) == [("30.00", "declined", "60.00")] * 5
    finally:
        server.stop()
    assert shared.status(shoe)["revenue"] == "300.00"


def test_a_lookup_outlasts_a_change_of_worker_and_a_stray_record(rig):
    worker = rig.worker()
    rig.open("hat")
    rig.offer("hat", "a")
    with SyncClient(rig.cluster.servers, rig.cluster.prefix) as client:
        assert client.order("hat", "a").status == "offered"
        for junk in (b"{", None, b'{"product_id": "hat"}'):
            rig.send("lookups", junk, 0, keyed=False)
        rig.flush()
        assert client.status("hat")["open_offers"] == 1
        worker.stop()
        assert worker.process.returncode == 0
        with pytest.raises(NoAnswer, match="check that a worker"):
            client.order("hat", "a", timeout=0.2)
        rig.worker(ready=False)
        assert client.order("hat", "a", timeout=60).status == "offered"


def test_it_moves_on_from_a_gateway_that_hangs(gateway):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        addresses = f"http://127.0.0.1:{silent.getsockname()[1]},{gateway.url}"
        with SyncClient(gateway=addresses, token=SHOP) as client, patch("random.randrange", return_value=0):
            client.close()  # so that it starts afresh, with the first address
            with pytest.raises(NoAnswer, match="did not answer") as lost:
                client.order("hat", "a", timeout=0.2)
            assert (lost.value.action, lost.value.arrival_id) == ("order", "a")
            assert client.quote("never opened", timeout=4).status == "unknown_product"


def test_a_kafka_keyword_wins_over_the_gateways_variable_and_a_page_survives_missing_topics(
    servers, gateway, monkeypatch
):
    for name, value in {"GATEWAY": gateway.url, "TOKEN": SHOP, "KAFKA": servers.kafka_address}.items():
        monkeypatch.setenv(f"SELLTHROUGH_{name}", value)
    with SyncClient(prefix="staging", timeout=2) as client:
        assert client.quote("hat", fallback=1).status == "no_answer"
        with pytest.raises(NoAnswer, match=r"topic staging\.offers does not exist"):
            client.buy("hat", "a")
    with pytest.raises(InvalidInput, match="a gateway has its own"):
        SyncClient(prefix="staging", gateway=gateway.url)
