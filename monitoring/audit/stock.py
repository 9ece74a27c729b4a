"""Follows one product's stock and revenue through its commands and results."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

from sellthrough.monitoring.audit.orders import Decision
from sellthrough.monitoring.audit.questions import Question

DEFAULT_REPEAT_WINDOW_S = 600
DEFAULT_LIMITS = {"max_quantity": Decimal(10), "max_per_buyer": Decimal("Infinity")}


class Totals(NamedTuple):
    """The stock that one sale has left, and the money it has taken less refunds."""

    remaining: int
    revenue: Decimal


def _seconds(duration: object) -> Decimal:
    """
    >>> _seconds("1h 30min"), _seconds("250ms"), _seconds("1e2")
    (Decimal('5400'), Decimal('0.250'), Decimal('1E+2'))
    """
    sizes = {"ms": "0.001", "mil": "0.001", "s": "1", "m": "60", "h": "3600", "d": "86400", "w": "604800"}
    parts = re.findall(rf"([\d.]+)\s*({'|'.join(sizes)})", str(duration).lower())
    return (
        sum((Decimal(count) * Decimal(sizes[unit]) for count, unit in parts), Decimal(0))
        if parts
        else Decimal(str(duration))
    )


@dataclass
class Product:
    """What the commands allowed one product, and what the results say its latest sale has sold."""

    most_stock: Decimal = Decimal(0)  # the highest total that any command named
    added_stock: Decimal = Decimal(0)
    named_stock: dict[str, Decimal] = field(default_factory=dict)  # by command id
    windows_s: list[Decimal] = field(default_factory=list)
    named_limits: dict[tuple[str | None, str], list[dict[str, Decimal]]] = field(default_factory=dict)  # by id, action
    limits: dict[str, Decimal] = field(default_factory=DEFAULT_LIMITS.copy)  # the highest that can be in force
    sale: int = 0
    closed: bool = False
    commands: set[str] = field(default_factory=set)  # ids that were answered
    nameless_results: set[tuple[int, bytes]] = field(default_factory=set)  # of commands without an id, with their times
    stock_is_from_nameless: bool = False
    stock: int = 0
    returned: int = 0  # items from earlier sales, which raised the stock
    sold: int = 0
    revenue: Decimal = Decimal(0)

    def note_terms(self, question: Question, terms: Mapping[str, Any]) -> None:
        if terms.get("stock") is not None and question.action in ("open", "update"):
            stock = Decimal(str(terms["stock"]))
            self.most_stock = max(self.most_stock, stock)
            if question.id:
                self.named_stock[question.id] = max(stock, self.named_stock.get(question.id, stock))
        self.added_stock += max(Decimal(0), Decimal(str(terms.get("add_stock") or 0)))
        if question.action == "open":
            self.windows_s.append(max(Decimal(0), _seconds(terms.get("repeat_window") or DEFAULT_REPEAT_WINDOW_S)))
        if question.action in ("open", "update"):
            limits = {name: Decimal(str(terms[name])) for name in DEFAULT_LIMITS if terms.get(name) is not None}
            self.named_limits.setdefault((question.id, question.action), []).append(limits)

    def is_repeat(self, command_id: str | None, at_ms: int, value: bytes) -> bool:
        """A result without an id may be a second delivery or a second command.

        Results without ids can be taken again in their order. They must not undo a change that is taken only once.
        """
        if command_id:
            return command_id in self.commands
        return (at_ms, value) in self.nameless_results and not self.stock_is_from_nameless

    def apply_command(self, answer: Mapping[str, Any], at_ms: int, value: bytes) -> None:
        if answer["command_id"]:
            self.commands.add(answer["command_id"])
        else:
            self.nameless_results.add((at_ms, value))
        if answer["action"] == "open" and (self.closed or answer["sale"] != self.sale):
            self.sale, self.closed = answer["sale"], False
            self.sold, self.returned, self.revenue = 0, 0, Decimal(0)
        # Commands without an id, and copies of one, may differ, and a result does not say which it answers.
        if copies := self.named_limits.get((answer["command_id"], answer["action"])):
            before = DEFAULT_LIMITS if answer["action"] == "open" else self.limits
            self.limits = {name: max(copy.get(name, before[name]) for copy in copies) for name in before}
        self.closed |= answer["action"] == "close"
        self.stock, self.stock_is_from_nameless = answer["stock"], not answer["command_id"]

    def stock_allowed(self, command_id: str | None) -> Decimal:
        """The most that the result of this command can show."""
        return self.named_stock.get(command_id or "", self.most_stock + self.added_stock) + self.returned

    def limit_faults(self, decision: Decision, items_of_buyer: int) -> Iterator[str]:
        if decision.quantity > self.limits["max_quantity"]:
            yield "an order is above max_quantity"
        if (decision.quantity if self.closed else items_of_buyer) > self.limits["max_per_buyer"]:
            yield "a buyer has more than max_per_buyer"  # once it has closed, a sale may forget their earlier orders

    def apply_purchase(self, decision: Decision) -> None:
        restocked = decision.quantity if decision.status == "cancelled" and decision.restock else 0
        if decision.sale != self.sale:
            if restocked and not decision.of_first_release:
                self.stock, self.stock_is_from_nameless = self.stock + restocked, False
                self.returned += restocked
        elif decision.status == "cancelled":
            self.sold -= restocked
            self.revenue -= decision.total
        elif decision.status == "confirmed":
            self.sold += decision.quantity
            self.revenue += decision.total

    def totals(self) -> Totals:
        return Totals(self.stock - self.sold, self.revenue)
