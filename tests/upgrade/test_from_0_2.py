"""What release 0.2 added: carts, refunds in part, price rules, command ids, the gateway and the clients."""

import json
import re
from decimal import Decimal

from sellthrough.monitoring import scrape
from tests.support.http import SELLER, call
from tests.support.rig import ids, until
from tests.upgrade.releases import HERE, RELEASES, TODAY, assert_kept, run, start_gateway, start_worker

RELEASED = RELEASES["0.2"]
STOCK = 20
TERMS = {"stock": STOCK, "buyers": 200, "usual_price": 40, "offer_ttl": 900, "cart_ttl": 900, "max_per_buyer": 4}
SALES = {
    "ending": {"policy": "capped-ucb", "price_ending": "0.99", "max_step": 0.1},
    "weekly": {"policy": "adaptive", "prices": [30, 40, 50], "price_interval": "7d", "hold": True},
    "paper": {"policy": "capped-ucb-paper"},
    "fixed": {"policy": "fixed", "price": 35, "price_step": 5, "unsold_value": 10},
}


def leave_carts_open(rig, gateway, product):
    """Leaves 2 items sold, 1 written off and 5 in carts. Returns each request with its answer."""
    exchanges = []

    def post(route, expected, **fields):
        answer = call(gateway, f"/v1/{route}", body := {"product_id": product, **fields}).json
        assert answer["status"] == expected, answer
        exchanges.append((route, body, answer))

    post("commands", "applied", action="open", command_id="opening", **TERMS | SALES[product] | {"stock": STOCK - 2})
    post("commands", "applied", action="update", command_id="delivery", add_stock=2)
    for id in ("order", "cart", "second card"):
        post("offers", "offered", arrival_id=id, buyer_id=id)
    for expected, id, action, more in [
        ("reserved", "order", "reserve", {"quantity": 4, "attempt_id": "1"}),
        ("confirmed", "order", "buy", {"quantity": 4, "attempt_id": "1"}),
        ("cancelled", "order", "cancel", {"quantity": 1, "attempt_id": "returned"}),
        ("cancelled", "order", "cancel", {"quantity": 1, "attempt_id": "damaged", "restock": False}),
        ("reserved", "cart", "reserve", {"quantity": 3}),
        ("over_limit", "second card", "reserve", {"quantity": 5, "attempt_id": "0"}),
        ("reserved", "second card", "reserve", {"quantity": 1, "attempt_id": "1"}),
        ("declined", "second card", "decline", {"attempt_id": "1"}),
        ("reserved", "second card", "reserve", {"quantity": 2, "attempt_id": "2"}),
    ]:
        post("purchases", expected, arrival_id=id, action=action, **more)
    return exchanges


def assert_repeats_are_identical(gateway, exchanges):
    for route, body, answer in exchanges:
        assert call(gateway, f"/v1/{route}", body).json == answer


def sell_out(rig, product):
    """Returns the sale's revenue, and the prices that its new visitors paid."""
    price = {id: Decimal(rig.answers(product, id)[0]["price"]) for id in ("order", "cart", "second card")}
    for id, action, more, expected in [
        ("cart", "buy", {}, ("confirmed", 3)),
        ("second card", "buy", {"attempt_id": "2"}, ("confirmed", 2)),
        ("order", "cancel", {"quantity": 1, "attempt_id": "third"}, ("cancelled", 1)),
    ]:
        result = rig.buy(product, id, action, **more)
        assert (result["status"], result["quantity"], Decimal(result["total"])) == (*expected, expected[1] * price[id])
    rig.offer(product, "back for more", buyer_id="cart")
    assert rig.buy(product, "back for more", quantity=2)["status"] == "over_limit"
    rig.buy(product, "back for more", "decline", attempt_id="left")
    paid = []
    for id in ids(STOCK - 7):
        paid.append(Decimal(rig.offer(product, id)["price"]))
        assert rig.buy(product, id)["status"] == "confirmed"
    assert rig.offer(product, "too late")["status"] == "sold_out"
    return price["order"] + 3 * price["cart"] + 2 * price["second card"] + sum(paid), paid


def test_open_carts_are_paid_refunds_go_on_and_price_rules_hold(rig):
    released, old_gateway = start_worker(rig, RELEASED), start_gateway(rig, RELEASED)
    exchanges = [exchange for product in SALES for exchange in leave_carts_open(rig, old_gateway, product)]
    before = json.loads(run(rig, RELEASED, "sellthrough", "status", "--json"))
    assert {(sale["carts"], sale["reserved"]) for sale in before} == {(2, 5)}
    released.stop()
    run(rig, RELEASED, "sellthrough", "record", "released.jsonl.zst")
    run(rig, RELEASED, "sellthrough", "record", "inputs.jsonl", "--raw")

    worker, gateway = rig.worker(), start_gateway(rig, TODAY)
    assert_repeats_are_identical(gateway, exchanges)
    assert_kept(before, json.loads(rig.cli("status", "--json")))
    sold = {product: sell_out(rig, product) for product in SALES}
    totals = {product: (0, revenue) for product, (revenue, _) in sold.items()}
    assert scrape.stock_and_revenue(worker.http) == totals
    assert {price % 1 for price in sold["ending"][1]} == {Decimal("0.99")}
    assert set(sold["weekly"][1]) == {Decimal(rig.answers("weekly", "order")[0]["price"])}
    assert set(sold["fixed"][1]) == {35}

    rig.wipe_redis()
    until(lambda: worker.metric("sellthrough_recoveries_total", source="journal") == rig.partitions)
    assert_repeats_are_identical(gateway, exchanges)
    assert scrape.stock_and_revenue(worker.http) == totals
    report = json.loads(rig.cli("audit", "--worker", worker.http, "--json"))
    assert (report["passed"], report["products_compared"]) == (True, len(SALES))

    recorded = json.loads(rig.cli("replay", rig.folder / "released.jsonl.zst", "--verify", "--json"))
    across_the_upgrade = json.loads(rig.cli("replay", "kafka", "--verify", "--json"))
    assert recorded["verified"] == len(exchanges) < across_the_upgrade["verified"]
    replayed = json.loads(rig.cli("replay", rig.folder / "inputs.jsonl", "--json"))
    assert [(sale["carts"], sale["reserved"]) for sale in replayed["sales"]] == [(2, 5)] * len(SALES)


def test_a_program_runs_unchanged_after_each_step_of_the_upgrade(rig):
    def told(name, library, gateway):
        return json.loads(run(rig, library, library / "python", HERE / "program_0_2.py", name, gateway.url, SELLER))

    def metrics(*servers):
        pages = "".join(scrape.get(server.http, "/metrics") for server in servers)
        return set(re.findall(r"^# TYPE (sellthrough_\w+)", pages, re.MULTILINE))

    released, old_gateway = start_worker(rig, RELEASED), start_gateway(rig, RELEASED)
    before, old_metrics = told("before", RELEASED, old_gateway), metrics(released, old_gateway)
    assert [sale["revenue"] for each in before.values() for sale in each if "sold" in (sale or ())].count("19.99") == 6
    gateway = start_gateway(rig, TODAY)
    assert_kept(before, told("new-gateway", RELEASED, gateway))
    released.stop()
    worker = rig.worker()
    assert_kept(before, told("new-workers", RELEASED, gateway))
    assert_kept(before, told("new-library", TODAY, gateway))
    assert old_metrics <= metrics(worker, gateway)

    # A gateway that was left behind goes on selling. It fails on a stored sale, and never misreads one.
    rig.open("left", policy="fixed", price=8)
    visit = {"product_id": "left", "arrival_id": "a"}
    statuses = [call(old_gateway, f"/v1/{route}", visit).json["status"] for route in ("offers", "purchases")]
    assert (statuses, call(old_gateway, "/v1/products/left").status) == (["offered", "confirmed"], 500)


def test_what_0_2_cannot_read_stops_it_and_loses_nothing(rig):
    def assert_asks_to_be_upgraded(worker, about):
        assert worker.process.wait(90) == 1, worker.said()
        assert re.search(f"{about} has format \\d+, and this release reads up to 2; upgrade", worker.said())

    released = start_worker(rig, RELEASED)
    rig.open("hat", policy="fixed", price=8)
    rig.offer("hat", "a")
    released.stop()
    worker = rig.worker()
    assert rig.buy("hat", "a", "reserve", quantity=2)["status"] == "reserved"
    worker.stop()

    assert "missing required field" in run(rig, RELEASED, "sellthrough", "status", "hat", "--json", status=1)
    assert "upgrade sellthrough" in run(rig, RELEASED, "sellthrough", "record", "old.jsonl", status=1)
    assert_asks_to_be_upgraded(start_worker(rig, RELEASED, ready=False), "the state in Redis")
    rig.wipe_redis()
    assert_asks_to_be_upgraded(start_worker(rig, RELEASED, ready=False), "the journal")
    rig.worker()
    assert rig.buy("hat", "a")["total"] == "16.00"


def test_an_event_that_is_forwarded_to_a_0_2_worker_stops_it_and_is_still_answered(rig):
    released = start_worker(rig, RELEASED)
    products = {rig.home(product): product for product in ids(20)}
    for product in products.values():
        rig.open(product)
    worker = rig.worker(ready=False)
    until(lambda: "serving metrics" in worker.said() and worker.partitions(), what=worker.said)
    (own,) = worker.partitions()
    rig.send("arrivals", {"product_id": products[1 - own], "arrival_id": "misrouted"}, partition=own)
    assert rig.answers(products[1 - own], "misrouted", timeout=90)[0]["status"] == "offered"
    assert released.process.wait(30) == 1
    assert "a forwarded record has format" in released.said()
