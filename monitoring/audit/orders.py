"""Follows one arrival's cart and order through its results, and names the promises that a result breaks."""

from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import Any, NamedTuple

from sellthrough.monitoring.audit.questions import Request

WITH_ITEMS = ("reserved", "confirmed", "cancelled")


def to_ms(rfc3339: str) -> int:
    return round(1000 * datetime.fromisoformat(rfc3339).timestamp())


class Decision(NamedTuple):
    """The result of a purchase event. `quantity` and `total` are 0 unless the status is one with items."""

    at_ms: int
    action: str
    attempt_id: str | None
    status: str
    sale: int | None
    price: str | None
    quantity: int
    total: Decimal
    expires_ms: int  # of a cart
    restock: bool
    of_first_release: bool  # which sold one item at a time, and restocked only within its own sale

    @classmethod
    def read(cls, answer: Mapping[str, Any], at_ms: int) -> "Decision":
        status, of_first_release = answer["status"], "quantity" not in answer
        quantity, total = 0, Decimal(0)
        if status in WITH_ITEMS:
            quantity = 1 if of_first_release else answer["quantity"]
            total = Decimal(answer["price" if of_first_release else "total"])
            if type(quantity) is not int or quantity < 1:
                raise ValueError("the quantity is not a count of items")
        return cls(
            at_ms,
            answer["action"],
            answer.get("attempt_id"),
            status,
            answer.get("sale"),
            answer.get("price"),
            quantity,
            total,
            to_ms(answer["expires_at"]) if status == "reserved" else 0,
            answer.get("restock") is not False,
            of_first_release,
        )


def price_faults(decision: Decision, offered_price: str | None) -> Iterator[str]:
    if decision.status not in WITH_ITEMS:
        return
    if decision.price is None or decision.price != offered_price:
        yield "the price charged is not the price offered"
    elif decision.total != decision.quantity * Decimal(decision.price):
        yield "a total is not the price times the quantity"


@dataclass(slots=True)
class Order:
    """What the results so far say of one arrival's checkout."""

    began_ms: int  # the time of its first result
    results: dict[tuple[str, str | None], list[bytes]] = field(default_factory=dict)  # by action and attempt id
    reservations: list[Decision] = field(default_factory=list)
    was_limited: bool = False  # whether max_per_buyer was in force at the purchase, and so keeps the order remembered
    cart: Decision | None = None  # the latest reservation, until it is bought or freed; it may have expired
    bought: int = 0  # items confirmed, less those cancelled
    ever_bought: bool = False

    def faults(self, decision: Decision, requests: Sequence[Request], earlier_carts: Set[int]) -> Iterator[str]:
        """`requests` are the copies of the event decided, and `earlier_carts` the sizes that may be its default."""
        status = decision.status
        if status in ("reserved", "confirmed") and self.bought:
            yield "a second order was taken while one stood"
        if status == "cancelled" and not self.ever_bought:
            yield "a refund has no purchase"
        elif status == "cancelled" and decision.quantity > self.bought:
            yield "a refund is above what was charged"
        elif status in WITH_ITEMS and requests and not decision.of_first_release:
            asked = {request.quantity for request in requests}
            is_default = None in asked and decision.quantity in self._default_quantities(decision, earlier_carts)
            if decision.quantity not in asked and not is_default:
                yield "the quantity is not the one asked for"
            if status == "cancelled" and all(request.restock != decision.restock for request in requests):
                yield "a refund's restock is not the one asked for"
        if decision.action == "buy" and status != "confirmed" and requests and all(map(self._cart_covers, requests)):
            yield "a timely purchase of what was reserved was refused"

    def _default_quantities(self, decision: Decision, earlier_carts: Set[int]) -> Set[int]:
        if decision.status == "cancelled":
            return {self.bought}
        if self.cart and decision.at_ms <= self.cart.expires_ms:
            return {self.cart.quantity}
        return {1, *earlier_carts}

    def _cart_covers(self, request: Request) -> bool:
        cart = self.cart
        return cart is not None and request.at_ms <= cart.expires_ms and (request.quantity or 0) <= cart.quantity

    def _is_of_older_attempt(self, decision: Decision) -> bool:
        """Than the one that has the cart. Results are in the order in which they were decided."""
        if decision.attempt_id is None or self.cart is None:
            return False
        reserves = [attempt_id for action, attempt_id in self.results if action == "reserve"]
        return decision.attempt_id in reserves[: reserves.index(self.cart.attempt_id)]

    def items_at(self, at_ms: int) -> int:
        """Those that are sure to count towards max_per_buyer."""
        in_cart = self.cart.quantity if self.cart and at_ms <= self.cart.expires_ms else 0
        return in_cart + self.bought * self.was_limited

    def apply(self, decision: Decision) -> None:
        if decision.status == "reserved":
            self.cart = decision
            self.reservations.append(decision)
        elif decision.status == "declined" and not self._is_of_older_attempt(decision):
            self.cart = None
        elif decision.status == "confirmed":
            self.cart, self.ever_bought = None, True
            self.bought += decision.quantity
        elif decision.status == "cancelled":
            self.bought = max(0, self.bought - decision.quantity)


@dataclass(slots=True, eq=False)
class Offer:
    """An offer as read from the offers topic, with the results seen for it so far."""

    product_id: str
    arrival_id: str
    sale: int | None
    at_ms: int
    value: bytes
    price: str | None
    expires_ms: int  # 0 without a price
    possible_buyers: tuple[tuple[str, int | None, str], ...] = ()  # those that copies of its arrival name
    is_buyer_sure: bool = False
    is_preview: bool = False
    order: Order | None = None

    def expiries(self) -> set[int]:
        """Its own, and those of its carts."""
        return {self.expires_ms, *(cart.expires_ms for cart in (self.order.reservations if self.order else ()))}
