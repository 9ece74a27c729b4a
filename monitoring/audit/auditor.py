"""Takes the topics' records one by one, tells repeats from new answers, and has each new one judged."""

import json
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import msgspec

from sellthrough.monitoring.audit.findings import Findings
from sellthrough.monitoring.audit.orders import Decision, Order, price_faults, to_ms
from sellthrough.monitoring.audit.questions import Place, Question, Questions, Request, question_of
from sellthrough.monitoring.audit.stock import DEFAULT_REPEAT_WINDOW_S, Product, Totals

_UNREADABLE = ValueError, ArithmeticError, LookupError, TypeError, AttributeError, RecursionError


@dataclass(slots=True)
class _Offer:
    """An offer as read from the offers topic, with the results seen for it so far."""

    at_ms: int
    value: bytes
    price: str | None
    expires_at: str | None
    order: Order | None = None


def _loads(value: bytes) -> Any:
    try:
        return msgspec.json.decode(value)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return json.loads(value)  # slower, but it takes a BOM, UTF-16 and NaN


def _all_in_time(requests: Sequence[Request], expires_ms: int) -> bool:
    return bool(requests) and all(request.at_ms <= expires_ms for request in requests)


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
        self._questions = Questions()
        self._offers: dict[tuple[str, str], list[_Offer]] = {}
        self._products: defaultdict[str, Product] = defaultdict(Product)
        # A buyer's reloads share one offer and its latest cart, and show it only by the same price and expiry.
        self._cart_sizes: dict[tuple[str, str | None, str | None], set[int]] = {}

    def input(self, name: str, place: Place, at_ms: int, value: bytes | None) -> None:
        self.records[name] += 1
        self._questions.unanswered[place] = None
        with suppress(*_UNREADABLE):
            event = _loads(value or b"")
            question = question_of(name, event)
            self._questions.expect_answer(question, place)
            if name == "purchases":
                self._questions.note_request(question, at_ms, event)
            elif name == "commands":
                self._products[question.product_id].note_terms(question, event)

    def later_purchase(self, at_ms: int, value: bytes | None) -> None:
        """One sent since the audit began. It needs no answer yet, but a result may be its."""
        with suppress(*_UNREADABLE):
            event = _loads(value or b"")
            self._questions.note_request(question_of("purchases", event), at_ms, event)

    def output(self, name: str, at_ms: int, value: bytes | None) -> None:
        self.records[name] += 1
        value = value or b""
        try:
            answer = _loads(value)
            if name == "dead-letters":
                self._questions.unanswered.pop((answer["topic"], answer["partition"], answer["offset"]), None)
            elif name == "offers":
                self._offer(answer, at_ms, value)
            elif answer["arrival_id"] is None:
                self._command_result(answer, at_ms, value)
            else:
                self._result(answer, at_ms, value)
        except _UNREADABLE:
            self.findings.add("an output is not a worker's", f"{name}: {value[:80]!r}")

    def _within_window(self, product_id: str, offer: _Offer, at_ms: int) -> bool:
        windows_s = self._products[product_id].windows_s or [Decimal(DEFAULT_REPEAT_WINDOW_S if self.whole else 0)]
        return at_ms - offer.at_ms <= 1000 * min(windows_s)

    def _offer(self, answer: Mapping[str, Any], at_ms: int, value: bytes) -> None:
        key = answer["product_id"], answer["arrival_id"]
        self._questions.answered(Question(*key, "arrive"))
        earlier = self._offers.setdefault(key, [])
        if earlier and earlier[-1].value == value:
            self.repeats += 1
        elif earlier and self._within_window(key[0], earlier[-1], at_ms):
            self.findings.add("an arrival got two different offers", f"{earlier[-1].value!r}, then {value!r}")
        else:
            earlier.append(_Offer(at_ms, value, answer["price"], answer["expires_at"]))

    def _command_result(self, answer: Mapping[str, Any], at_ms: int, value: bytes) -> None:
        product_id, command_id = answer["product_id"], answer["command_id"]
        self._questions.answered(Question(product_id, command_id, answer["action"]))
        product = self._products[product_id]
        if answer["status"] != "applied" or product.is_repeat(command_id, at_ms, value):
            return
        product.apply_command(answer, at_ms, value)
        if self.whole and product.stock > product.stock_allowed(command_id):
            self.findings.add("a sale has more stock than it was given", f"{product_id!r}: {product.stock}")

    def _result(self, answer: Mapping[str, Any], at_ms: int, value: bytes) -> None:
        key, decision = (answer["product_id"], answer["arrival_id"]), Decision.read(answer, at_ms)
        question = Question(*key, decision.action, answer.get("attempt_id"))
        requests: list[Request] = []
        for asked in self._questions.whatever_the_attempt(question) if decision.of_first_release else [question]:
            self._questions.answered(asked)
            requests += self._questions.requests(asked)
        offers = self._offers.get(key, [])
        offer = next((offer for offer in reversed(offers) if offer.at_ms <= at_ms), offers[0] if offers else None)
        if decision.status == "unknown_offer":
            if offer and self._must_be_known(key[0], offer, at_ms):
                self.findings.add("an offer was forgotten", repr(key))
            return
        if offer is None:
            if self.whole:
                self.findings.add("a result has no offer", repr(value))
            return
        order = offer.order = offer.order or Order()
        attempt = question.action, question.attempt_id
        if (first := order.results.get(attempt)) is not None:
            self.repeats += 1
            if first != value:
                self.findings.add("a purchase got two different results", f"{first!r}, then {value!r}")
            return
        order.results[attempt] = value
        self.results[decision.status] += 1
        for fault in self._settle(key[0], offer, order, decision, requests):
            self.findings.add(fault, f"{value!r}, offered at {offer.price}")

    def _must_be_known(self, product_id: str, offer: _Offer, at_ms: int) -> bool:
        cart = offer.order.cart if offer.order else None
        if cart and cart.at_ms < at_ms <= cart.expires_ms:
            return True
        return bool(offer.price) and offer.at_ms < at_ms and self._within_window(product_id, offer, at_ms)

    def _settle(
        self, product_id: str, offer: _Offer, order: Order, decision: Decision, requests: Sequence[Request]
    ) -> list[str]:
        """Count a new decision, and return its faults."""
        product, likeness = self._products[product_id], (product_id, offer.price, offer.expires_at)
        faults = list(price_faults(decision, offer.price))
        if self.whole:
            faults += order.faults(decision, requests, self._cart_sizes.get(likeness, set()))
        is_expired_buy = (decision.action, decision.status, decision.sale) == ("buy", "expired", product.sale)
        if is_expired_buy and offer.expires_at and _all_in_time(requests, to_ms(offer.expires_at)):
            faults.append("a timely purchase was refused as expired")
        order.apply(decision)
        product.apply_purchase(decision)
        if decision.status == "reserved":
            self._cart_sizes.setdefault(likeness, set()).add(decision.quantity)
        if decision.status == "confirmed" and decision.sale == product.sale and product.sold > product.stock:
            faults.append("oversold")
        return faults

    def unanswered(self) -> list[str]:
        inputs = self._questions.unanswered.items() if self.whole else ()
        return [
            f"{topic} partition {n} offset {offset}: {tuple(asked) if asked else 'unreadable'}"
            for (topic, n, offset), asked in inputs
        ]

    def still_unanswered(self, places: set[Place]) -> set[Place]:
        return places & self._questions.unanswered.keys()

    def current(self) -> set[str]:
        """The products that a worker must still know. A closed one is forgotten in the end."""
        return {product_id for product_id in self.totals() if not self._products[product_id].closed}

    def totals(self) -> dict[str, Totals]:
        """Of each product's latest sale."""
        return {id: product.totals() for id, product in self._products.items() if product.sale and self.whole}
