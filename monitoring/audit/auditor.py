"""Takes the topics' records one by one, tells repeats from new answers, and has each new one judged."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import msgspec

from sellthrough.monitoring.audit.buyers import Buyers, Visitor
from sellthrough.monitoring.audit.orders import Decision, Offer, Order, price_faults, to_ms
from sellthrough.monitoring.audit.questions import Place, Question, Questions, Request, id_of, question_of
from sellthrough.monitoring.audit.stock import DEFAULT_REPEAT_WINDOW_S, Product, Totals

EXAMPLES = 5


class Findings:
    """The faults that an audit met: a count of each kind, and its first few examples."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.examples: defaultdict[str, list[str]] = defaultdict(list)

    def add(self, kind: str, example: str) -> None:
        self.counts[kind] += 1
        if self.counts[kind] <= EXAMPLES:
            self.examples[kind].append(example)


_UNREADABLE = ValueError, ArithmeticError, LookupError, TypeError, AttributeError, RecursionError
_IGNORED = re.compile(rb'"ignored": ?(?:null|\[(?:"(?:[^"\\]|\\.)*",? ?)*\])')


def _loads(value: bytes) -> Any:
    try:
        return msgspec.json.decode(value)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return json.loads(value)  # slower, but it takes a BOM, UTF-16 and NaN


def _is_same_result(first: bytes, repeat: bytes) -> bool:
    """A repeat lists in `ignored` the fields in which it differs from the first event."""
    return first == repeat or _IGNORED.sub(b"", first) == _IGNORED.sub(b"", repeat)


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
        self._offers: dict[tuple[str, str], list[Offer]] = {}
        self._products: defaultdict[str, Product] = defaultdict(Product)
        self._buyers = Buyers()

    def input(self, name: str, place: Place, at_ms: int, value: bytes | None) -> None:
        self.records[name] += 1
        self._questions.unanswered[place] = None
        with suppress(*_UNREADABLE):
            event = _loads(value or b"")
            question = question_of(name, event)
            self._questions.expect_answer(question, place)
            self._note_input(name, question, at_ms, event)

    def later_input(self, name: str, at_ms: int, value: bytes | None) -> None:
        """One sent since the audit began. It needs no answer yet, but an answer may be its."""
        with suppress(*_UNREADABLE):
            event = _loads(value or b"")
            self._note_input(name, question_of(name, event), at_ms, event)

    def _note_input(self, name: str, question: Question, at_ms: int, event: Mapping[str, Any]) -> None:
        if name == "purchases":
            self._questions.note_request(question, at_ms, event)
        elif name == "commands":
            self._products[question.product_id].note_terms(question, event)
        elif question.id:
            visitor = Visitor(id_of(event.get("buyer_id")), event.get("learn") is not False)
            self._buyers.note_arrival(question.product_id, question.id, visitor)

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

    def _within_window(self, offer: Offer, at_ms: int) -> bool:
        windows_s = self._products[offer.product_id].windows_s
        return at_ms - offer.at_ms <= 1000 * min(windows_s, default=DEFAULT_REPEAT_WINDOW_S if self.whole else 0)

    def _offer(self, answer: Mapping[str, Any], at_ms: int, value: bytes) -> None:
        key = answer["product_id"], answer["arrival_id"]
        self._questions.answered(Question(*key, "arrive"))
        earlier = self._offers.setdefault(key, [])
        if earlier and earlier[-1].value == value:
            self.repeats += 1
        elif earlier and self._within_window(earlier[-1], at_ms):
            self.findings.add("an arrival got two different offers", f"{earlier[-1].value!r}, then {value!r}")
        else:
            expires_ms = to_ms(answer["expires_at"]) if answer["expires_at"] else 0
            earlier.append(Offer(*key, answer.get("sale"), at_ms, value, answer["price"], expires_ms))
            self._buyers.note_offer(earlier[-1])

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
            if offer and self._must_be_known(offer, at_ms):
                self.findings.add("an offer was forgotten", repr(key))
            return
        if offer is None:
            if self.whole:
                self.findings.add("a result has no offer", repr(value))
            return
        order = offer.order = offer.order or Order(at_ms)
        earlier = order.results.setdefault((question.action, question.attempt_id), [])
        is_repeat = any(_is_same_result(first, value) for first in earlier)
        if earlier and (is_repeat or not self._buys_cart_after_refusal(offer, order, decision, earlier)):
            self.repeats += 1
            if not is_repeat:
                self.findings.add("a purchase got two different results", f"{earlier[0]!r}, then {value!r}")
            return
        earlier.append(value)
        self.results[decision.status] += 1
        for fault in self._settle(offer, order, decision, requests):
            self.findings.add(fault, f"{value!r}, offered at {offer.price}")

    def _buys_cart_after_refusal(self, offer: Offer, order: Order, decision: Decision, earlier: list[bytes]) -> bool:
        """The one case in which an attempt gets a second answer."""
        was_refused = len(earlier) == 1 and _loads(earlier[0])["status"] != "confirmed"
        had_cart = any(it.reservations for it in (order, *self._buyers.orders_of_reloads(offer)))
        return decision.status == "confirmed" and was_refused and (had_cart or not self.whole)

    def _must_be_known(self, offer: Offer, at_ms: int) -> bool:
        cart = offer.order.cart if offer.order else None
        if cart and cart.at_ms < at_ms <= cart.expires_ms:
            return True
        return bool(offer.price) and offer.at_ms < at_ms and self._within_window(offer, at_ms)

    def _settle(self, offer: Offer, order: Order, decision: Decision, requests: Sequence[Request]) -> list[str]:
        """Count a new decision, and return its faults."""
        product, reloads = self._products[offer.product_id], self._buyers.orders_of_reloads(offer)
        carts = {cart.quantity for it in (order, *reloads) for cart in it.reservations}
        faults = list(price_faults(decision, offer.price))
        if self.whole:
            faults += order.faults(decision, requests, carts)
        if decision.status in ("reserved", "confirmed", "declined"):
            for reload in reloads:  # their cart may be this one
                reload.cart = None
        if self.whole and decision.status in ("reserved", "confirmed") and not decision.of_first_release:
            order.was_limited = product.limits["max_per_buyer"].is_finite()
            if decision.quantity > max(carts, default=0):  # a cart is honoured, even if the limits were lowered since
                faults += product.limit_faults(decision, self._buyers.items_held(offer, decision))
        is_expired_buy = (decision.action, decision.status, decision.sale) == ("buy", "expired", product.sale)
        if is_expired_buy and _all_in_time(requests, offer.expires_ms):
            faults.append("a timely purchase was refused as expired")
        order.apply(decision)
        self._buyers.note_decision(offer, decision)
        product.apply_purchase(decision)
        if decision.status == "confirmed" and decision.sale == product.sale and product.sold > product.stock:
            faults.append("oversold")
        return faults

    def finish(self) -> None:
        """Judge what takes all the outputs to judge."""
        for example in self._buyers.second_prices() if self.whole else ():
            self.findings.add("a buyer with an open offer got another price", example)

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
