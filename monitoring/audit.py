"""The auditor: judges the promises from the topics' records alone.

It imports nothing from the library, so that a mistake in the state machine cannot be repeated here.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import Any, NamedTuple

import msgspec

EXAMPLES = 5
DEFAULT_REPEAT_WINDOW_S = 600

Place = tuple[str, int, int]  # topic, partition, offset
Question = tuple[str, str | None, str]  # product, arrival or command id, action


class Totals(NamedTuple):
    """The stock that one sale has left, and the money it has taken less refunds."""

    remaining: int
    revenue: Decimal


@dataclass(slots=True)
class _Offer:
    """An offer as read from the offers topic, with the results seen for it so far."""

    at_ms: int
    value: bytes
    price: str | None
    expires_at: str | None
    results: dict[str, bytes] | None = None  # by action
    bought: bool = False


@dataclass
class _Product:
    """What the commands allowed one product, and what the results say its latest sale has sold."""

    most_stock: Decimal = Decimal(0)  # the highest total that any command named
    added_stock: Decimal = Decimal(0)
    named_stock: dict[str, Decimal] = field(default_factory=dict)  # by command id
    windows_s: list[Decimal] = field(default_factory=list)
    sale: int = 0
    closed: bool = False
    commands: set[str] = field(default_factory=set)  # ids that were answered
    stock: int = 0
    sold: int = 0
    revenue: Decimal = Decimal(0)


class Findings:
    """The faults that an audit met: a count of each kind, and its first few examples."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.examples: defaultdict[str, list[str]] = defaultdict(list)

    def add(self, kind: str, example: str) -> None:
        self.counts[kind] += 1
        if self.counts[kind] <= EXAMPLES:
            self.examples[kind].append(example)


def _loads(value: bytes) -> Any:
    try:
        return msgspec.json.decode(value)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return json.loads(value)  # slower, but it takes a BOM, UTF-16 and NaN


def _id(value: object) -> str | None:
    return None if value in (None, "") else str(value)


class Auditor:
    """Checks records from the topics for faults such as overselling, a changed price or a missing answer.

    Give it the inputs first. Of the outputs, a result must come after its offer.
    `whole` is false where retention has cut a topic. Nothing is then concluded from a record's absence.
    """

    def __init__(self, whole: bool) -> None:
        self.whole = whole
        self.findings = Findings()
        self.records: Counter[str] = Counter()
        self.results: Counter[str] = Counter()  # of purchase events, by status, without repeats
        self.repeats = 0
        self._unanswered: dict[Place, Question | None] = {}
        self._asked: defaultdict[Question, list[Place]] = defaultdict(list)
        self._latest_buy_ms: dict[tuple[str, str | None], int] = {}
        self._offers: dict[tuple[str, str], list[_Offer]] = {}
        self._products: defaultdict[str, _Product] = defaultdict(_Product)

    def input(self, name: str, place: Place, at_ms: int, value: bytes | None) -> None:
        self.records[name] += 1
        self._unanswered[place] = None  # unreadable, so a dead letter must name it
        with suppress(ValueError, ArithmeticError, LookupError, TypeError, AttributeError, RecursionError):
            event = _loads(value or b"")
            product = str(event["product_id"])
            action = "arrive" if name == "arrivals" else (event.get("action") or "buy").strip().lower()
            question = product, _id(event.get("command_id" if name == "commands" else "arrival_id")), action
            self._unanswered[place] = question
            self._asked[question].append(place)
            if action == "buy":
                self._latest_buy_ms[question[:2]] = max(at_ms, self._latest_buy_ms.get(question[:2], 0))
            elif name == "commands":
                self._note_terms(self._products[product], event, question)

    @staticmethod
    def _note_terms(product: _Product, terms: Mapping[str, Any], question: Question) -> None:
        if terms.get("stock") is not None and question[2] in ("open", "update"):
            stock = Decimal(str(terms["stock"]))
            product.most_stock = max(product.most_stock, stock)
            if question[1]:
                product.named_stock[question[1]] = max(stock, product.named_stock.get(question[1], stock))
        product.added_stock += max(Decimal(0), Decimal(str(terms.get("add_stock") or 0)))
        if question[2] == "open":
            product.windows_s.append(
                max(Decimal(0), Decimal(str(terms.get("repeat_window") or DEFAULT_REPEAT_WINDOW_S)))
            )

    def output(self, name: str, at_ms: int, value: bytes | None) -> None:
        self.records[name] += 1
        try:
            answer = _loads(value or b"")
            if name == "dead-letters":
                self._unanswered.pop((answer["topic"], answer["partition"], answer["offset"]), None)
            elif name == "offers":
                self._offer(answer, at_ms, value or b"")
            elif answer["arrival_id"] is None:
                self._command_result(answer)
            else:
                self._result(answer, at_ms, value or b"")
        except (ValueError, ArithmeticError, LookupError, TypeError):
            self.findings.add("an output is not a worker's", f"{name}: {(value or b'')[:80]!r}")

    def _answered(self, question: Question) -> None:
        places = self._asked.get(question)
        # Commands without an id look alike, so each needs a result of its own.
        while places:
            self._unanswered.pop(places.pop(), None)
            if question[1] is None:
                break

    def _within_window(self, product_id: str, offer: _Offer, at_ms: int) -> bool:
        windows_s = self._products[product_id].windows_s or [Decimal(DEFAULT_REPEAT_WINDOW_S if self.whole else 0)]
        return at_ms - offer.at_ms <= 1000 * min(windows_s)

    def _offer(self, answer: Mapping[str, Any], at_ms: int, value: bytes) -> None:
        key = answer["product_id"], answer["arrival_id"]
        self._answered((*key, "arrive"))
        earlier = self._offers.setdefault(key, [])
        if earlier and earlier[-1].value == value:
            self.repeats += 1
        elif earlier and self._within_window(key[0], earlier[-1], at_ms):
            self.findings.add("an arrival got two different offers", f"{earlier[-1].value!r}, then {value!r}")
        else:
            earlier.append(_Offer(at_ms, value, answer["price"], answer["expires_at"]))

    def _command_result(self, answer: Mapping[str, Any]) -> None:
        self._answered((answer["product_id"], answer["command_id"], answer["action"]))
        product = self._products[answer["product_id"]]
        if answer["status"] != "applied" or answer["command_id"] in product.commands:
            return
        if answer["command_id"]:
            product.commands.add(answer["command_id"])
        if answer["action"] == "open" and (product.closed or answer["sale"] != product.sale):
            product.sale, product.sold, product.revenue, product.closed = answer["sale"], 0, Decimal(0), False
        product.closed |= answer["action"] == "close"
        allowed = product.named_stock.get(answer["command_id"], product.most_stock + product.added_stock)
        if self.whole and answer["stock"] > allowed:
            self.findings.add("a sale has more stock than it was given", f"{answer['product_id']!r}: {answer['stock']}")
        product.stock = answer["stock"]

    def _result(self, answer: Mapping[str, Any], at_ms: int, value: bytes) -> None:
        key, action, status = (answer["product_id"], answer["arrival_id"]), answer["action"], answer["status"]
        self._answered((*key, action))
        offers = self._offers.get(key, [])
        offer = next((offer for offer in reversed(offers) if offer.at_ms <= at_ms), offers[0] if offers else None)
        if status == "unknown_offer":
            if offer and offer.price and offer.at_ms < at_ms and self._within_window(key[0], offer, at_ms):
                self.findings.add("an offer was forgotten", repr(key))
            return
        if offer is None:
            if self.whole:
                self.findings.add("a result has no offer", repr(value))
            return
        offer.results = offer.results or {}
        if action in offer.results:
            self.repeats += 1
            if offer.results[action] != value:
                self.findings.add("a purchase got two different results", f"{offer.results[action]!r}, then {value!r}")
            return
        offer.results[action] = value
        self.results[status] += 1
        self._settle(key, offer, answer)

    def _settle(self, key: tuple[str, str], offer: _Offer, answer: Mapping[str, Any]) -> None:
        product, status = self._products[key[0]], answer["status"]
        if status in ("confirmed", "cancelled") and answer["price"] != offer.price:
            self.findings.add(
                "the price charged is not the price offered", f"{key!r}: {offer.price}, {answer['price']}"
            )
        if status == "cancelled" and not offer.bought and self.whole:
            self.findings.add("a refund has no purchase", repr(key))
        offer.bought |= status == "confirmed"
        if answer["sale"] != product.sale:
            return
        if status == "expired" and answer["action"] == "buy" and offer.expires_at and key in self._latest_buy_ms:
            if self._latest_buy_ms[key] <= round(1000 * datetime.fromisoformat(offer.expires_at).timestamp()):
                self.findings.add("a timely purchase was refused as expired", repr(key))
        elif step := {"confirmed": 1, "cancelled": -1}.get(status):
            product.sold += step
            product.revenue += step * Decimal(answer["price"])
            if step == 1 and product.sold > product.stock:
                self.findings.add("oversold", f"{key!r} is item {product.sold} of {product.stock}")

    def unanswered(self) -> list[str]:
        inputs = self._unanswered.items() if self.whole else ()
        return [
            f"{topic} partition {n} offset {offset}: {asked or 'unreadable'}" for (topic, n, offset), asked in inputs
        ]

    def current(self) -> set[str]:
        """The products that a worker must still know. A closed one is forgotten in the end."""
        return {product_id for product_id in self.totals() if not self._products[product_id].closed}

    def totals(self) -> dict[str, Totals]:
        """Of each product's latest sale."""
        return {
            product_id: Totals(product.stock - product.sold, product.revenue)
            for product_id, product in self._products.items()
            if product.sale and self.whole
        }
