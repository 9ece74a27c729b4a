"""The checkout through real workers."""

import asyncio
from collections import Counter
from decimal import Decimal

from sellthrough.agent.settings import Servers
from sellthrough.monitoring.auditing import audit
from tests.support.rig import Rig, ids, until


def assert_audit_passes(rig, *workers):
    database = Servers(rig.cluster, rig.servers.redis_url).database()
    report = asyncio.run(audit(rig.cluster, database, [worker.http for worker in workers], wait_s=15))
    assert report.passed, report
    assert report.products_compared > 0


def test_a_thousand_buyers_rushing_for_ten_items_get_exactly_ten(servers, tmp_path):
    with Rig(servers, tmp_path, partitions=4) as rig:
        workers = [rig.worker(ready=False) for _ in range(2)]
        until(lambda: all("pricing partitions" in worker.wait_ready().said() for worker in workers))
        rig.open("gig", stock=10, buyers=1_000)
        buyers = ids(1_000)
        offers = dict(zip(buyers, rig.crowd("gig", buyers), strict=True))
        assert {offer["status"] for offer in offers.values()} == {"offered"}

        def send(number, action, **fields):
            """Every third buyer's events go to any partition, and every seventh's are sent twice."""
            event = {"product_id": "gig", "arrival_id": buyers[number], "action": action, "attempt_id": "1", **fields}
            for _ in range(1 + (number % 7 == 0)):
                rig.send("purchases", event, number % rig.partitions if number % 3 == 0 else rig.home("gig"))

        with_carts = range(0, 1_000, 2)
        for number in range(1_000):
            send(number, "reserve" if number in with_carts else "buy", quantity=2 if number % 5 == 0 else 1)
        carts = {buyers[number]: rig.answers("gig", buyers[number], "reserve")[0] for number in with_carts}
        for number in with_carts:
            send(number, "buy")
        results = {id: rig.answers("gig", id, "buy")[0] for id in buyers}

        orders = {id: result for id, result in results.items() if result["status"] == "confirmed"}
        reserved = {id: cart["quantity"] for id, cart in carts.items() if cart["status"] == "reserved"}
        assert sum(order["quantity"] for order in orders.values()) == 10
        assert Counter(result["status"] for result in results.values())["sold_out"] == 1_000 - len(orders)
        assert reserved
        assert {id: results[id]["quantity"] for id in reserved} == reserved
        revenue = sum(order["quantity"] * Decimal(offers[id]["price"]) for id, order in orders.items())
        status = rig.status("gig")
        assert (status["sold"], status["reserved"], Decimal(status["revenue"])) == (10, 0, revenue)
        assert sum(worker.metric("sellthrough_forwarded_total") for worker in workers) > 0
        assert_audit_passes(rig, *workers)


def test_an_idle_worker_frees_an_expired_cart_for_the_next_buyer(shared):
    shared.open("brief", stock=2, cart_ttl=2)
    shared.crowd("brief", ["slow", "next"])
    assert shared.buy("brief", "slow", "reserve", quantity=2)["status"] == "reserved"
    assert shared.buy("brief", "next", attempt_id="early")["status"] == "sold_out"
    until(lambda: shared.workers[0].metric("sellthrough_carts_expired_total", product="brief") == 1)
    assert shared.buy("brief", "next", quantity=2, attempt_id="later")["status"] == "confirmed"
    assert shared.buy("brief", "slow")["status"] == "sold_out"


def test_bad_quantities_get_dead_letters_and_change_nothing(shared):
    shared.open("hat")
    shared.crowd("hat", ["cart", "order"])
    shared.buy("hat", "cart", "reserve", quantity=2)
    shared.buy("hat", "order", quantity=3)
    before = shared.status("hat")
    steps = [("cart", "reserve"), ("cart", "buy"), ("order", "cancel")]
    for quantity in (0, -1, 1.5, "two", 10**30):
        for id, action in steps:
            event = {"product_id": "hat", "arrival_id": id, "action": action, "attempt_id": "x", "quantity": quantity}
            shared.send("purchases", event)
    assert ["quantity" in letter["reason"] for letter in shared.letters(15)] == [True] * 15
    assert shared.status("hat") == before
    mended = [shared.buy("hat", id, action, quantity=1, attempt_id="x")["status"] for id, action in steps]
    assert mended == ["reserved", "confirmed", "cancelled"]


def test_a_refund_from_the_last_sale_is_sold_again_and_passes_the_audit(shared):
    shared.open("again", stock=3)
    shared.offer("again", "old")
    shared.buy("again", "old", quantity=3)
    shared.command("again", "close")
    shared.open("again", stock=1)
    shared.buy("again", "old", "cancel", quantity=1, attempt_id="damaged", restock=False)
    shared.buy("again", "old", "cancel", attempt_id="rest")
    assert shared.command("again", "resume")["stock"] == 3
    shared.offer("again", "new")
    assert shared.buy("again", "new", quantity=3)["status"] == "confirmed"
    assert_audit_passes(shared, *shared.workers)


def test_a_cart_survives_kill_9_and_a_wiped_redis(rig):
    worker = rig.worker()
    rig.open("hat", stock=3)
    offer, _ = rig.crowd("hat", ["keeper", "rival"])
    cart = rig.buy("hat", "keeper", "reserve", quantity=3, attempt_id="1")
    worker.kill()
    rig.wipe_redis()
    worker = rig.worker()
    assert rig.buy("hat", "rival")["status"] == "sold_out"
    assert rig.buy("hat", "keeper", "reserve", quantity=3, attempt_id="1") == cart
    order = rig.buy("hat", "keeper", attempt_id="1")
    assert (order["status"], order["quantity"], Decimal(order["total"])) == (
        "confirmed",
        3,
        3 * Decimal(offer["price"]),
    )
    assert_audit_passes(rig, worker)
