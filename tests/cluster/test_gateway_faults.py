"""A worker and a gateway are killed under load, while the callers retry with nothing but their Idempotency-Key."""

import itertools
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from decimal import Decimal
from http.client import HTTPException

from tests.support.http import call
from tests.support.rig import until

PRODUCTS = [f"p{number}" for number in range(4)]
FIRST_STOCK = 100


class Shop:
    def __init__(self, gateways):
        self.gateways, self.running = gateways, True
        self.numbers, self.retries = itertools.count(), 0
        self.paid, self.restocked = {}, []

    def post(self, route, key, **body):
        for tries in range(200):
            with suppress(OSError, HTTPException):
                reply = call(self.gateways[(hash(key) + tries) % 2], f"/v1/{route}", body, key=key)
                if reply.status == 200:
                    return reply.json
                assert reply.status in (503, 504), reply
            self.retries += 1
            time.sleep(0.05)
        raise AssertionError(f"no answer to {body}")

    def keep_selling(self):
        """Each buyer takes three items and gives one back."""
        while self.running:
            number = next(self.numbers)
            ids = {"product_id": PRODUCTS[number % len(PRODUCTS)], "arrival_id": f"view-{number}"}
            offer = self.post("offers", ids["arrival_id"], product_id=ids["product_id"])
            if offer["status"] != "offered":
                continue
            if self.post("purchases", "pay", **ids, action="reserve", quantity=3)["status"] != "reserved":
                continue
            order = self.post("purchases", "pay", **ids)
            refund = self.post("purchases", "return", **ids, action="cancel", quantity=1)
            assert (order["status"], order["price"], refund["status"]) == ("confirmed", offer["price"], "cancelled")
            self.paid[*ids.values()] = Decimal(order["total"]) - Decimal(refund["total"])

    def keep_restocking(self):
        for number in itertools.takewhile(lambda _: self.running, itertools.count()):
            self.restocked.append(product := PRODUCTS[number % len(PRODUCTS)])
            self.post("commands", f"delivery-{number}", product_id=product, action="update", add_stock=20)


def test_nobody_is_charged_twice(rig):
    workers = [rig.worker("--session-timeout", "6") for _ in range(2)]
    shop = Shop([rig.gateway("--timeout", "2") for _ in range(2)])
    for product in PRODUCTS:
        rig.open(product, stock=FIRST_STOCK, buyers=10**5)

    def sell_on():
        enough = len(shop.paid) + 100
        until(lambda: len(shop.paid) > enough or any(job.done() for job in jobs), 60)

    with ThreadPoolExecutor(25) as callers:
        jobs = [callers.submit(shop.keep_restocking), *(callers.submit(shop.keep_selling) for _ in range(24))]
        try:
            for turn in range(2):
                sell_on()
                shop.gateways[turn].kill()
                workers[turn].kill()
                workers[turn] = rig.worker("--session-timeout", "6")
                shop.gateways[turn] = rig.gateway("--timeout", "2")
            sell_on()
        finally:
            shop.running = False
        for job in jobs:
            job.result()

    rig.cli("audit", *(f"--worker={worker.http}" for worker in workers))
    rig.poll()
    assert shop.retries > 0
    confirmed = [result for result in rig.seen["results"] if result["status"] == "confirmed"]
    charges = Counter(
        attempt[:2] for attempt in {(it["product_id"], it["arrival_id"], it["attempt_id"]) for it in confirmed}
    )
    assert charges == dict.fromkeys(shop.paid, 1)
    for product in PRODUCTS:
        sale, paid = rig.status(product), [amount for (own, _), amount in shop.paid.items() if own == product]
        assert (Decimal(sale["revenue"]), sale["sold"]) == (sum(paid), 2 * len(paid))
        assert sale["stock"] == FIRST_STOCK + 20 * shop.restocked.count(product)
