"""Buyers for the fault suite: far more than the stock, with repeats, reloads, misrouted events and junk.

Half of them buy one item without ids. The others use carts, renewals, quantities, second attempts and partial refunds.
"""

import json
import random
import threading
import time
from collections import Counter
from datetime import datetime

from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition

from sellthrough.sale.policy import BUILT_IN
from tests.support.rig import HOME, until

TTL_S = 60
MAX_PER_BUYER = 3
FEATURES = (
    "cart bought",
    "cart renewed",
    "cart freed",
    "several items bought",
    "second attempt bought",
    "partial refund",
    "refund without restock",
    "over max_per_buyer",
)


def has_time(answer):
    """A purchase that an outage keeps from Kafka until after its expiry may rightly lose its hold or its cart."""
    return datetime.fromisoformat(answer["expires_at"]).timestamp() - time.time() > TTL_S / 2


class Load(threading.Thread):
    def __init__(self, rig, seed, rate):
        super().__init__(daemon=True)
        self.rig, self.rate, self.random = rig, rate, random.Random(seed)
        self.producer = Producer(rig.config | {"enable.idempotence": True})
        self.products = {f"{policy}/{hold}": (policy, hold) for policy in BUILT_IN for hold in (False, True)}
        self.sent, self.arriving, self.running = 0, True, True
        self.probes = {}  # answers for the products that the storm itself uses
        self.hold_results = Counter()  # of plain purchases of a held item
        self.cart_results = Counter()  # of timely purchases of what was reserved
        self.features = Counter()  # how often the answers showed each of FEATURES
        self._cart_purchases, self._bought = set(), {}
        self._buyer_ids = {}  # of the arrivals that may be reloads, whose held item another tab may have given up
        self._buyers_with_orders = set()  # with the product
        self._acted = set()

    def send(self, topic, product, partition=HOME, **fields):
        self.sent += 1
        self.rig.send(topic, {"product_id": product, **fields}, partition, producer=self.producer)

    def answer(self, product, id, action=None):
        key = product, id, action
        return until(lambda: self.probes.get(key), 90, lambda: f"no answer to {key}")

    def _send_carelessly(self, topic, product, **fields):
        for _ in range(1 + (self.random.random() < 0.03)):
            misrouted = self.random.random() < 0.1
            self.send(topic, product, self.random.randrange(self.rig.partitions) if misrouted else HOME, **fields)

    def _arrive(self, number):
        product = self.random.choice(list(self.products))
        buyer = f"b{number // 400}" if self.random.random() < 0.2 else None
        if buyer:
            self._buyer_ids[f"a{number}"] = buyer
        self._send_carelessly("arrivals", product, arrival_id=f"a{number}", buyer_id=buyer)
        if number % 200 == 0:  # a trickle of stock keeps the last item contested
            self.send("commands", product, action="update", add_stock=16, command_id=f"c{number}")
        if number % 997 == 0:
            self.rig.send("arrivals", b'{"product_id": "cut', producer=self.producer)

    def _react(self, answer):
        product, id, action = key = answer["product_id"], answer["arrival_id"], answer.get("action")
        question = *key, answer.get("attempt_id")
        if product not in self.products:
            self.probes[key] = answer
        elif id and (action or answer["price"]) and question not in self._acted:
            self._acted.add(question)
            if answer["status"] == "confirmed" and id in self._buyer_ids:
                self._buyers_with_orders.add((product, self._buyer_ids[id]))
            if not action:
                self._answer_offer(answer)
            elif answer["attempt_id"]:
                self._count_checkout(answer)
                self._continue_checkout(answer)
            elif action == "buy" and answer["status"] in ("confirmed", "sold_out"):
                self.hold_results[answer["status"]] += self.products[product][1] and id not in self._buyer_ids
                if self.random.random() < 0.05:
                    self._follow(answer, "cancel")

    def _follow(self, answer, action, **fields):
        if self.arriving:
            product, id = answer["product_id"], answer["arrival_id"]
            self._send_carelessly("purchases", product, arrival_id=id, action=action, **fields)

    def _answer_offer(self, offer):
        draw = self.random.random()
        if draw > 0.99:
            return
        if 150 * draw <= float(offer["price"]) or not has_time(offer):
            self._follow(offer, "decline")
        elif self.random.random() < 0.5:
            self._follow(offer, "buy")
        else:
            action = self.random.choice(["reserve", "reserve", "buy"])
            self._follow(offer, action, attempt_id="first", quantity=self.random.randint(1, MAX_PER_BUYER))

    def _continue_checkout(self, result):
        """Each step waits for the answer to the one before, as a shop's does."""
        status, attempt_id, draw = result["status"], result["attempt_id"], self.random.random()
        if status == "reserved":
            self._use_cart(result, draw)
        elif status == "confirmed" and draw < 0.3:
            quantity, restock = self.random.choice([1, None]), self.random.random() < 0.6
            self._follow(result, "cancel", attempt_id=f"refund of {attempt_id}", quantity=quantity, restock=restock)
        elif status in ("declined", "cancelled", "sold_out") and "second" not in attempt_id and draw < 0.6:
            self._follow(result, self.random.choice(["reserve", "buy"]), attempt_id="second", quantity=1)

    def _use_cart(self, cart, draw):
        attempt_id = cart["attempt_id"]
        if draw < 0.2 or not has_time(cart):
            self._follow(cart, "decline", attempt_id=attempt_id)
        elif draw < 0.45 and attempt_id == "first":
            self._follow(cart, "reserve", attempt_id="renewal", quantity=self.random.choice([1, None]))
        elif draw < 0.98:  # the rest are abandoned
            self._cart_purchases.add((cart["product_id"], cart["arrival_id"], attempt_id))
            self._follow(cart, "buy", attempt_id=attempt_id, quantity=self.random.choice([1, None, None]))

    def _count_checkout(self, result):
        arrival, status, attempt_id = (
            (result["product_id"], result["arrival_id"]),
            result["status"],
            result["attempt_id"],
        )
        buys_cart = result["action"] == "buy" and (*arrival, attempt_id) in self._cart_purchases
        # A reload can share its buyer's cart, and then only one of the two tabs gets to buy it.
        other_tab_bought = (arrival[0], self._buyer_ids.get(arrival[1])) in self._buyers_with_orders
        if buys_cart and not (status == "already_bought" and other_tab_bought):
            self.cart_results[status] += 1
        if status == "confirmed":
            self._bought[arrival] = result["quantity"]
        shown = {
            "cart bought": buys_cart and status == "confirmed",
            "cart renewed": status == "reserved" and attempt_id == "renewal",
            "cart freed": status == "declined" and result["action"] == "decline",
            "several items bought": status == "confirmed" and result["quantity"] > 1,
            "second attempt bought": status == "confirmed" and attempt_id == "second",
            "partial refund": status == "cancelled" and result["quantity"] < self._bought[arrival],
            "refund without restock": status == "cancelled" and not result["restock"],
            # No single order is above the limit, so the buyer's other carts and orders caused this.
            "over max_per_buyer": status == "over_limit" and result["action"] != "cancel",
        }
        self.features.update(feature for feature in FEATURES if shown[feature])

    def run(self):
        consumer = Consumer(self.rig.config | {"group.id": "load"})
        topics = [self.rig.cluster.topic(name) for name in ("offers", "results")]
        consumer.assign([TopicPartition(t, n, OFFSET_BEGINNING) for t in topics for n in range(self.rig.partitions)])
        for product, (policy, hold) in self.products.items():
            terms = {"stock": 30, "buyers": 500, "max_price": 100, "offer_ttl": TTL_S, "repeat_window": 120}
            self.send(
                "commands", product, action="open", policy=policy, hold=hold, max_per_buyer=MAX_PER_BUYER, **terms
            )
        started, number = time.monotonic(), 0
        while self.running:
            while self.arriving and number < (time.monotonic() - started) * self.rate and len(self.producer) < 50_000:
                self._arrive(number := number + 1)
            for message in consumer.consume(2_000, 0.02):
                if not message.error():
                    self._react(json.loads(message.value()))
            self.producer.poll(0)
        consumer.close()

    def broken_reservations(self):
        """Timely purchases of a held item or of a cart that were refused."""
        return self.hold_results["sold_out"] + self.cart_results.total() - self.cart_results["confirmed"]

    def finish(self):
        self.arriving = self.running = False
        self.join()
        assert self.producer.flush(60) == 0
