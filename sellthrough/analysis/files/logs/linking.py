"""Ties each of a log's purchases to a view and each refund to its orders, and counts them.

A sale takes a purchase only as the answer to an offer that is still open. So one that has no view, comes after its
view's offer ran out, or names another price, gets a view of its own, as its buyer would have in a live shop.
What has to be remembered is kept in SQLite, on disk.
"""

import sqlite3
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple, cast

import msgspec

from sellthrough.analysis.files.logs.rows import LogRow
from sellthrough.analysis.files.recording import Line
from sellthrough.sale import limits
from sellthrough.sale.events import Arrival, Purchase, PurchaseAction

_TABLES = """
CREATE TABLE visits (product, is_named, id, visit, PRIMARY KEY (product, is_named, id)) WITHOUT ROWID;
CREATE TABLE attempts (product, arrival, action, id, PRIMARY KEY (product, arrival, action, id)) WITHOUT ROWID;
CREATE TABLE orders (product, arrival, buyer, items, price);
CREATE INDEX by_buyer ON orders (product, buyer);
CREATE INDEX by_arrival ON orders (product, arrival);
CREATE INDEX by_product ON orders (product);
"""


@dataclass
class Totals:
    views: int = 0
    orders: int = 0
    refunds: int = 0
    items: int = 0  # less those refunded
    revenue: defaultdict[str, Decimal] = field(default_factory=lambda: defaultdict(Decimal))  # by currency
    doubts: Counter[str] = field(default_factory=Counter)  # how often each of those below came up


REPEATS = "purchases repeat an earlier one, and were counted once"
UNPRICED = "orders have no price, and add nothing to the revenue"
WITHOUT_ORDER = "refunded items were bought before the file begins; they count here, but a replay cannot take them back"


class AddedView(Line):
    """The view that a purchase was given, which is not in the file."""

    follows: str | None = None  # the arrival of the same visitor, if they had seen a price and not yet ordered


class _Visit(msgspec.Struct, array_like=True, gc=False):
    """The offer that a buyer, or an arrival id in the file, last had."""

    arrival: str
    buyer: str | None
    price: Decimal | None
    lasts_until_ms: int
    is_answered: bool = False
    cart: int = 0
    has_ordered: bool = False


class _Order(NamedTuple):
    number: int
    arrival: str
    items: int  # that are left of it
    price: Decimal | None


_dump, _load_visit = msgspec.msgpack.Encoder().encode, msgspec.msgpack.Decoder(_Visit).decode


class Linker:
    def __init__(self, database: sqlite3.Connection, offer_ttl_ms: int, cart_ttl_ms: int) -> None:
        database.executescript(_TABLES)
        self.totals = Totals()
        self._run, self._offer_ttl_ms, self._cart_ttl_ms = database.execute, offer_ttl_ms, cart_ttl_ms
        self._opened: set[str] = set()  # by the file itself, whose own terms then say what is in time
        self._place = 0

    def lines(self, row: LogRow) -> Iterator[Line]:
        """Rows must come in the order of their times, each with its currency."""
        self._place += 1
        if row.command:
            if row.command.action == "open":
                self._opened.add(row.product)
            yield Line(0, row.at_ms, row.at_ms, row.command)
        elif row.meaning == "arrival":
            yield self._view(row)
        elif row.arrival and not self._is_first_of_its_kind(row):
            self.totals.doubts[REPEATS] += 1
        elif row.meaning == "cancel":
            yield from self._refund(row)
        else:
            yield from self._answer(row)

    def _visit_of(self, product: str, is_named: bool, id: str | None) -> _Visit | None:
        query = "SELECT visit FROM visits WHERE (product, is_named, id) = (?, ?, ?)"
        stored = self._run(query, (product, is_named, id)).fetchone() if id else None
        return _load_visit(stored[0]) if stored else None

    def _keep(self, product: str, named: str | None, visit: _Visit, for_buyer: bool = True) -> None:
        for is_named, id in ((True, named), (False, visit.buyer if for_buyer else None)):
            if id:
                self._run("REPLACE INTO visits VALUES (?, ?, ?, ?)", (product, is_named, id, _dump(visit)))

    def _is_first_of_its_kind(self, row: LogRow) -> bool:
        attempt = row.product, row.arrival, row.meaning, row.attempt or ""
        return bool(self._run("INSERT OR IGNORE INTO attempts VALUES (?, ?, ?, ?)", attempt).rowcount)

    def _new_visit(self, row: LogRow, arrival: str, buyer: str | None, last: _Visit | None) -> _Visit:
        """A buyer whose last offer is still open sees that again, and it lasts no longer for it."""
        is_reload = last and not last.is_answered and row.at_ms <= last.lasts_until_ms
        return _Visit(
            arrival, buyer, row.price, last.lasts_until_ms if last and is_reload else row.at_ms + self._offer_ttl_ms
        )

    def _view(self, row: LogRow) -> Line:
        if visit := self._visit_of(row.product, True, row.arrival):  # as when a dump has the arrival and its offer
            visit.price = visit.price or row.price
            self._keep(row.product, row.arrival, visit, for_buyer=False)
        else:
            self.totals.views += 1
            last = self._visit_of(row.product, False, row.buyer)
            visit = self._new_visit(row, row.arrival or f"row-{self._place}", row.buyer, last)
            has_cart = last is not None and last.cart > 0 and row.at_ms <= last.lasts_until_ms
            self._keep(row.product, row.arrival, visit, for_buyer=not has_cart)
        return Line(0, row.at_ms, row.at_ms, Arrival(row.product, visit.arrival, row.buyer), price=row.price)

    def _can_answer(self, row: LogRow, visit: _Visit) -> bool:
        if row.arrival and row.product in self._opened:
            return True
        is_open = bool(row.arrival or visit.cart) or not visit.is_answered
        return (
            is_open
            and row.at_ms <= visit.lasts_until_ms
            and (row.price == visit.price or not (row.price and visit.price))
        )

    def _answer(self, row: LogRow) -> Iterator[Line]:
        """A reserve, a buy or a decline."""
        visit = self._visit_of(row.product, bool(row.arrival), row.arrival or row.buyer)
        quantity = row.quantity
        has_own_order = bool(row.arrival and visit and self._latest_order(row.product, "arrival", visit.arrival))
        if row.meaning == "decline" and visit is None:
            return
        if visit is None or not (row.meaning == "decline" or has_own_order or self._can_answer(row, visit)):
            if visit:
                quantity, row.price = quantity or visit.cart or None, row.price or visit.price
            buyer = row.buyer or (visit.buyer if visit else None)
            arrival = f"row-{self._place}" if visit or not row.arrival else row.arrival
            last = self._visit_of(row.product, False, buyer)
            earlier, visit = visit or last, self._new_visit(row, arrival, buyer, last)
            follows = earlier.arrival if earlier and not earlier.has_ordered else None
            view = Arrival(row.product, arrival, buyer)
            yield AddedView(0, row.at_ms, row.at_ms, view, price=row.price, follows=follows)

        items, attempt = quantity or visit.cart or 1, row.attempt
        if has_own_order:
            self.totals.doubts[REPEATS] += row.meaning == "buy"
        elif row.meaning == "buy":
            self._count_order(row, visit, items)
        elif row.meaning == "reserve":
            visit.lasts_until_ms = max(visit.lasts_until_ms, row.at_ms + self._cart_ttl_ms * (not visit.cart))
            attempt = attempt or (None if row.arrival else f"row-{self._place}")  # or a change would be a repeat
        visit.is_answered, visit.cart = True, items if row.meaning == "reserve" else 0
        self._keep(row.product, row.arrival, visit)
        purchase = Purchase(row.product, visit.arrival, cast(PurchaseAction, row.meaning), quantity, attempt)
        yield Line(0, row.at_ms, row.at_ms, purchase, price=row.price)

    def _count_order(self, row: LogRow, visit: _Visit, items: int) -> None:
        price = visit.price if row.price is None else row.price
        visit.has_ordered = True
        self.totals.orders += 1
        self.totals.items += items
        if price is None:
            self.totals.doubts[UNPRICED] += 1
        else:
            self.totals.revenue[row.currency or ""] += items * price if row.total is None else row.total
        order = row.product, visit.arrival, visit.buyer, items, None if price is None else str(price)
        self._run("INSERT INTO orders VALUES (?, ?, ?, ?, ?)", order)

    def _latest_order(self, product: str, column: str | None = None, id: str | None = None) -> _Order | None:
        """That still has items: of an arrival or a buyer, or without `column` of anyone."""
        whose, values = (f" AND {column} = ?", (product, id)) if column else ("", (product,))
        query = f"SELECT rowid, arrival, items, price FROM orders WHERE product = ?{whose} ORDER BY rowid DESC LIMIT 1"
        stored = self._run(query, values).fetchone()
        return _Order(stored[0], stored[1], stored[2], Decimal(stored[3]) if stored[3] else None) if stored else None

    def _refund(self, row: LogRow) -> Iterator[Line]:
        """From the buyer's latest orders, and then from anyone's, since the items come back whoever bought them."""
        visit = self._visit_of(row.product, bool(row.arrival), row.arrival or row.buyer)
        whose = ("arrival", visit.arrival if visit else None) if row.arrival else ("buyer", row.buyer)

        def next_order() -> _Order | None:
            return self._latest_order(row.product, *whose) or (None if row.arrival else self._latest_order(row.product))

        has_order, says_how_much = self._latest_order(row.product, *whose), row.quantity or row.total
        is_unbought = visit and (visit.cart or not (visit.is_answered or has_order))
        if is_unbought and (row.arrival or not says_how_much):  # it gives up the offer or the cart
            yield from self._answer(msgspec.structs.replace(row, meaning="decline", quantity=None))
            return
        order = next_order()
        left = _items_refunded(row, order)
        self.totals.refunds += 1
        self.totals.items -= left
        price = order.price if row.price is None and order else row.price
        if (money := row.total if row.total is not None else price and left * price) is not None:
            self.totals.revenue[row.currency or ""] -= money
        attempt = row.attempt or (None if row.arrival else f"row-{self._place}")  # or a second part would be a repeat
        while left and order:
            taken = min(left, order.items)
            self._run("UPDATE orders SET items = items - ? WHERE rowid = ?", (taken, order.number))
            self._run("DELETE FROM orders WHERE rowid = ? AND items = 0", (order.number,))
            refund = Purchase(row.product, order.arrival, "cancel", taken, attempt, row.restock)
            yield Line(0, row.at_ms, row.at_ms, refund)
            left, order = left - taken, next_order()
        self.totals.doubts[WITHOUT_ORDER] += left


def _items_refunded(row: LogRow, order: _Order | None) -> int:
    """Without a quantity, as many as the money pays for, or else the whole order."""
    if row.quantity or order is None:
        return row.quantity or 1
    return min(limits.COUNT, round(row.total / order.price)) if row.total and order.price else order.items
