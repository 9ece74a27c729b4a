"""Buyers for the fault suite: far more than the stock, with repeats, reloads, misrouted events, refunds and junk."""

import json
import random
import threading
import time
from collections import Counter
from datetime import datetime

from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition

from sellthrough.policies import POLICIES
from tests.support.rig import HOME, until

TTL_S = 60


class Load(threading.Thread):
    def __init__(self, rig, seed, rate):
        super().__init__(daemon=True)
        self.rig, self.rate, self.random = rig, rate, random.Random(seed)
        self.producer = Producer(rig.config | {"enable.idempotence": True})
        self.products = {f"{policy}/{hold}": (policy, hold) for policy in POLICIES for hold in (False, True)}
        self.sent, self.arriving, self.running = 0, True, True
        self.probes = {}  # answers for the products that the storm itself uses
        self.hold_results = Counter()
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
        buyer = f"b{number // 40}" if self.random.random() < 0.1 else None
        self._send_carelessly("arrivals", product, arrival_id=f"a{number}", buyer_id=buyer)
        if number % 200 == 0:  # a trickle of stock keeps the last item contested
            self.send("commands", product, action="update", add_stock=12, command_id=f"c{number}")
        if number % 997 == 0:
            self.rig.send("arrivals", b'{"product_id": "cut', producer=self.producer)

    def _react(self, answer):
        product, id, action = key = answer["product_id"], answer["arrival_id"], answer.get("action")
        if product not in self.products:
            self.probes[key] = answer
        elif id and answer["status"] in ("offered", "confirmed", "sold_out") and key not in self._acted:
            if action or answer["price"]:
                self._acted.add(key)
            draw = self.random.random()
            if action:
                self.hold_results[answer["status"]] += self.products[product][1]
                if draw < 0.05 and self.arriving:
                    self._send_carelessly("purchases", product, arrival_id=id, action="cancel")
            elif answer["price"] and self.arriving and draw < 0.99:
                # A purchase that an outage keeps from Kafka until after its expiry may rightly lose its hold.
                left_s = datetime.fromisoformat(answer["expires_at"]).timestamp() - time.time()
                wants = 150 * draw > float(answer["price"]) and left_s > TTL_S / 2
                self._send_carelessly("purchases", product, arrival_id=id, action="buy" if wants else "decline")

    def run(self):
        consumer = Consumer(self.rig.config | {"group.id": "load"})
        topics = [self.rig.cluster.topic(name) for name in ("offers", "results")]
        consumer.assign([TopicPartition(t, n, OFFSET_BEGINNING) for t in topics for n in range(self.rig.partitions)])
        for product, (policy, hold) in self.products.items():
            terms = {"stock": 30, "buyers": 500, "max_price": 100, "offer_ttl": TTL_S, "repeat_window": 120}
            self.send("commands", product, action="open", policy=policy, hold=hold, **terms)
        started, number = time.monotonic(), 0
        while self.running:
            while self.arriving and number < (time.monotonic() - started) * self.rate and len(self.producer) < 50_000:
                self._arrive(number := number + 1)
            for message in consumer.consume(2_000, 0.02):
                if not message.error():
                    self._react(json.loads(message.value()))
            self.producer.poll(0)
        consumer.close()

    def finish(self):
        self.arriving = self.running = False
        self.join()
        assert self.producer.flush(60) == 0
