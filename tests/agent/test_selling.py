import base64
import json
import time
import urllib.error
from collections import Counter
from decimal import Decimal

import pytest

from sellthrough import Pricer
from sellthrough.monitoring import scrape
from tests.support.rig import Rig, ids, until


@pytest.mark.parametrize("keyed", [True, False], ids=["crc32 keys", "no keys"])
def test_each_event_from_librdkafka_gets_one_answer(servers, tmp_path, keyed):
    with Rig(servers, tmp_path, partitions=4) as rig:
        worker, products, how = rig.worker(), [f"p{n}" for n in range(8)], {"partition": None, "keyed": keyed}
        for product in products:  # nothing waits for its answer, so any event may overtake the one before
            terms = {"stock": 20, "buyers": 100, "max_price": "9.99"}
            rig.send("commands", {"product_id": product, "action": "open", **terms}, **how)
            rig.flush()
            for topic in ("arrivals", "purchases"):
                for id in ids(30):
                    rig.send(topic, {"product_id": product, "arrival_id": id}, **how)
        for product in products:
            offers = {id: rig.answers(product, id)[0] for id in ids(30)}
            results = {id: rig.answers(product, id, "buy")[0] for id in ids(30)}
            confirmed = [id for id in offers if results[id]["status"] == "confirmed"]
            assert len(confirmed) == 20
            assert {offer["status"] for offer in offers.values()} <= {"offered", "sold_out"}
            revenue = sum(Decimal(offers[id]["price"]) for id in confirmed)
            assert scrape.stock_and_revenue(worker.http)[product] == (0, revenue)
        assert (len(rig.seen["offers"]), len(rig.seen["results"])) == (8 * 30, 8 * 31)
        assert worker.metric("sellthrough_forwarded_total") > 0


def test_a_restarted_worker_carries_on_as_one_process_would(rig):
    terms = {"stock": 12, "buyers": 60, "max_price": 100}
    worker, pricer = rig.worker(), Pricer(**terms)
    rig.open("hat", **terms)
    for number, id in enumerate(ids(50)):
        if number == 25:
            before = rig.status("hat")
            worker.stop()
            assert worker.process.returncode == 0
            worker = rig.worker()
            assert rig.status("hat") == before
            assert 0 < before["sold"] < 12
            assert worker.metric("sellthrough_stock_remaining", product="hat") == pricer.stock_remaining
        price = pricer.offer(id).price
        assert rig.offer("hat", id)["price"] == (price and str(price))
        if price and price <= 60 + number * 37 % 40:
            assert rig.buy("hat", id)["status"] == pricer.buy(id).status
    assert len(rig.seen["offers"]) == 50  # a clean hand-over repeats nothing


def test_workers_share_the_partitions(rig):
    workers, products = [rig.worker(), rig.worker()], [f"p{n}" for n in range(12)]
    for product in products:
        rig.open(product)
    until(lambda: all(scrape.stock_and_revenue(worker.http) for worker in workers))
    exported = Counter(product for worker in workers for product in scrape.stock_and_revenue(worker.http))
    assert exported == Counter(products)


def test_repeats_get_the_same_answer(shared):
    shared.open("repeat")
    assert shared.offer("repeat", "a") == shared.offer("repeat", "a")
    assert shared.buy("repeat", "a") == shared.buy("repeat", "a")
    assert shared.status("repeat")["sold"] == 1


def test_an_unknown_product_and_offer_are_answered(shared):
    assert shared.offer("nothing", "a")["status"] == "unknown_product"
    assert shared.buy("nothing", "b")["status"] == "unknown_offer"


def test_an_unreadable_record_goes_to_the_dead_letters_whole(shared):
    shared.send("arrivals", b"\xff not json", partition=1)
    (letter,) = shared.letters(1)
    assert (letter["topic"], letter["partition"]) == (shared.cluster.topic("arrivals"), 1)
    assert base64.b64decode(letter["value"]) == b"\xff not json"
    assert "UTF-8" in letter["reason"]


def test_metrics_and_routes_show_the_sale(shared):
    worker = shared.workers[0]
    shared.open("shown", prices=["12.500"], max_price=20, currency="KWD")
    shared.crowd("shown", ids(3))
    shared.buy_all("shown", ids(2))
    shared.buy("shown", "a0", "cancel")
    for name, labels, value in [
        ("stock_remaining", {}, 9),
        ("revenue", {"currency": "KWD"}, 12.5),
        ("price", {}, 12.5),
        ("offers_total", {"status": "offered"}, 3),
        ("purchases_total", {"status": "confirmed"}, 2),
        ("price_offers_total", {"price": "12.500"}, 3),
    ]:
        assert worker.metric(f"sellthrough_{name}", product="shown", **labels) == value
    sale = json.loads(scrape.get(worker.http, "/products/shown"))
    assert sale == shared.status("shown")
    del sale["outlook"]  # lists leave it out
    assert sale in json.loads(scrape.get(worker.http, "/products"))
    assert scrape.get(worker.http, "/healthz") == "ok\n"
    with pytest.raises(urllib.error.HTTPError, match="404"):
        scrape.get(worker.http, "/products/absent")


@pytest.mark.parametrize("ends", ["by a close", "at its end"])
def test_a_product_is_opened_again_while_no_worker_runs_and_its_last_offer_has_run_out(rig, ends):
    worker, terms = rig.worker(), {"stock": 5, "policy": "fixed", "price": 9}
    rig.open("hat", offer_ttl=1, **terms)
    rig.offer("hat", "a")
    rig.offer("hat", "b")
    rig.buy("hat", "b", "reserve")
    rig.command("hat", "update", ends_at=time.time() + (2 if ends == "at its end" else 900))
    worker.stop()
    time.sleep(2)  # the offer's time, and the grace
    commands = [{"action": "close"}] * (ends == "by a close") + [{"action": "open", **terms}]
    for number, command in enumerate([*commands, {"action": "update", "price": 8}]):
        rig.send("commands", {"product_id": "hat", "command_id": str(number), **command})
    rig.flush()
    time.sleep(0.01)  # for a later timestamp
    rig.send("arrivals", {"product_id": "hat", "arrival_id": "next"})
    rig.flush()
    rig.worker()
    offer = rig.answers("hat", "next")[0]
    assert (offer["status"], offer["sale"], offer["price"]) == ("offered", 2, "8.00")


def test_sale_numbers_go_on_after_a_sale_is_forgotten_and_redis_is_rebuilt(rig):
    worker, brief = rig.worker(), dict.fromkeys(("offer_ttl", "repeat_window", "cancel_window"), 0.1)
    rig.open("hat", **brief)
    rig.command("hat", "close")
    until(lambda: json.loads(rig.cli("status", "--json")) == [])
    rig.wipe_redis()
    until(lambda: worker.metric("sellthrough_recoveries_total", source="journal"))
    rig.open("hat")
    assert rig.offer("hat", "a")["sale"] == 2
    rig.cli("replay", "kafka", "--verify")
