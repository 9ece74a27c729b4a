"""A seller and buyers, who act on the answers that they read, and whose producers repeat and misroute events."""

import json
from datetime import datetime

from sellthrough.client.cluster import home_partition

SLOWEST_DELIVERY_S = 0.4  # with the clocks' errors, this stays within the workers' grace
POLICIES = {"fixed": 10, "capped-ucb": 10, "capped-ucb-paper": 4, "adaptive": 1}  # by weight: planning is slow


class Shop:
    def __init__(self, world):
        self._world, self._loop, self._random, self._plan = world, world.loop, world.random, world.plan
        self.is_open, self.findings = True, {}
        self._arrived_s, self._opened_s, self._ever_closed = {}, {}, set()
        self._products = [f"product {self._random.randrange(1_000)}/{n}" for n in range(self._random.randint(1, 3))]
        self._misrouted, self._repeated = self._random.choice((0, 0.1, 0.5)), self._random.choice((0.03, 0.2))
        self._seen, self._commands = set(), 0
        world.kafka.listeners.append(self._read)
        for product in self._products:
            self._open(product)
        for number in range(self._plan.arrivals):
            self._loop.call_later(self._random.random() * self._plan.selling_s, self._arrive, f"a{number}")
        for _ in range(self._random.randint(0, 4)):
            self._loop.call_later(self._random.random() * self._plan.selling_s, self._manage)

    def _chance(self, probability):
        return self._random.random() < probability

    def _send(self, topic, product, **fields):
        if not self.is_open:
            return
        value = json.dumps({"product_id": product} | {k: v for k, v in fields.items() if v is not None}).encode()
        self._produce(topic, product, value)
        if self._chance(self._repeated):
            self._loop.call_later(
                self._random.choice((0, 1.5)) * self._random.random(), self._produce, topic, product, value
            )

    def _produce(self, topic, product, value):
        if not self.is_open:
            return
        if b'"open"' in value:
            self._opened_s[product] = self._loop.time()  # any copy may be the one that is decided
        is_misrouted, at_ms = self._chance(self._misrouted), self._loop.true_ms()
        home = home_partition(product, self._plan.homes)
        partition = self._random.randrange(self._plan.partitions) if is_misrouted else home
        delay_s = SLOWEST_DELIVERY_S * self._random.random() if self._chance(0.2) else 0.002
        self._loop.call_later(delay_s, self._world.kafka.append, topic, partition, at_ms, [(product.encode(), value)])

    def _command(self, product, action, **terms):
        self._commands += 1
        self._send("commands", product, action=action, command_id=f"c{self._commands}", **terms)

    def _open(self, product):
        choice = self._random.choice
        self._command(
            product,
            "open",
            policy=self._random.choices(list(POLICIES), list(POLICIES.values()))[0],
            seed=self._random.randrange(100),
            stock=choice((1, 3, 8)),
            buyers=30,
            max_price=10,
            prices=[2, 4, 6, 8],
            hold=self._chance(0.5),
            offer_ttl=choice((1, 2, 4)),
            cart_ttl=choice((1, 2)),
            max_per_buyer=choice((None, 2)),
            repeat_window=self._plan.repeat_window_s,
            cancel_window=choice((None, 2)),
        )

    def _manage(self):
        product, draw = self._random.choice(self._products), self._random.random()
        if draw < 0.4:
            self._command(product, "update", add_stock=self._random.randint(1, 3))
        elif draw < 0.5:
            self._command(product, "pause")
            self._loop.call_later(self._random.random(), self._command, product, "resume")
        elif draw < 0.9:
            self._command(product, "close")
            self._ever_closed.add(product)
            for after_s in (self._random.uniform(0.1, 1), self._random.uniform(2, 5)):
                self._loop.call_later(after_s, self._open, product)
        else:
            self._produce("arrivals", product, b'{"product_id": "cut')

    def _arrive(self, arrival_id):
        """A few buyers are known, and come again: while their offer is open, that is a reload."""
        self._arrived_s[arrival_id] = self._loop.time()
        buyer_id = f"b{self._random.randrange(3)}" if self._chance(0.4) else None
        self._send("arrivals", self._random.choice(self._products), arrival_id=arrival_id, buyer_id=buyer_id)

    def _read(self, topic, record):
        if topic not in ("offers", "results") or record.value in self._seen:
            return
        self._seen.add(record.value)
        answer = json.loads(record.value)
        self._world.counts[answer["status"]] += 1
        if answer["status"] == "unknown_product" and self._was_on_sale(answer["product_id"], answer["arrival_id"]):
            self.findings["an arrival overtook its product's open"] = repr(record.value)
        if answer["status"] == "offered":
            self._world.counts[answer["policy"]] += 1
            self._world.counts["second sale"] += answer["sale"] == 2
        if answer["arrival_id"] and (step := self._next_step(answer)):
            self._loop.call_later(self._thinking_s(answer), self._act, answer, step)

    def _was_on_sale(self, product, arrival_id):
        """Whether its `open` had reached Kafka by then, on whichever partition, with time to spare for the clocks."""
        is_after_open = self._arrived_s[arrival_id] > self._opened_s[product] + 2 * SLOWEST_DELIVERY_S
        return is_after_open and product not in self._ever_closed

    def _act(self, answer, step):
        self._send("purchases", answer["product_id"], arrival_id=answer["arrival_id"], **step)

    def _thinking_s(self, answer):
        """Some act at the last moment, or just after it."""
        if answer["expires_at"] and self._chance(0.3):
            left_s = datetime.fromisoformat(answer["expires_at"]).timestamp() - self._loop.true_ms() / 1_000
            return max(0, left_s + self._random.uniform(-0.2, 0.05))
        return 0.5 * self._random.random()

    def _next_step(self, answer):
        status, attempt_id = answer["status"], answer.get("attempt_id")
        draw, choice = self._random.random(), self._random.choice
        if status == "offered":
            if draw < 0.25:
                return choice((None, {"action": "decline"}))
            if draw < 0.45:
                return {"action": "buy"}
            return {
                "action": choice(("reserve", "reserve", "buy")),
                "attempt_id": "first",
                "quantity": choice((1, 1, 2, 3)),
            }
        if status == "reserved":
            if draw < 0.3:
                return choice((None, {"action": "decline", "attempt_id": attempt_id}))
            if draw < 0.45 and attempt_id == "first":
                return {"action": "reserve", "attempt_id": "renewal", "quantity": choice((1, None))}
            return {"action": "buy", "attempt_id": attempt_id, "quantity": choice((1, None, None))}
        if status == "confirmed" and draw < 0.4:
            refund = {"attempt_id": f"refund of {attempt_id}", "quantity": choice((1, None)), "restock": draw < 0.3}
            return {"action": "cancel", **refund}
        if status in ("declined", "cancelled", "sold_out") and "action" in answer and "second" not in str(attempt_id):
            return {"action": choice(("reserve", "buy")), "attempt_id": "second", "quantity": 1} if draw < 0.5 else None
        return None
