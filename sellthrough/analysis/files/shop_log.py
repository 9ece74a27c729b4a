"""Traffic from elsewhere: `kcat -J` dumps, JSON Lines and CSV shop logs."""

import json
import re
import sqlite3
import unicodedata
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from decimal import Decimal
from typing import Any, get_args

import msgspec

from sellthrough.analysis.files.cells import Amounts, Times
from sellthrough.analysis.files.recording import Line
from sellthrough.analysis.files.tables import Row, Table, is_blank, json_lines
from sellthrough.analysis.files.text import TextFile
from sellthrough.errors import InvalidInput, shown
from sellthrough.sale.decoding import arrival_from, command_from, purchase_from
from sellthrough.sale.events import Arrival, Command, CommandAction, Purchase, PurchaseAction
from sellthrough.sale.term_rules import TERM_NAMES

ROLES = {
    "product": ("product_id", "product", "sku", "item_id", "item"),
    "time": ("event_time", "timestamp", "time", "ts", "datetime", "created_at", "date"),
    "event": ("event_type", "event", "action", "type", "event_name"),
    "arrival": ("arrival_id",),
    "buyer": ("buyer_id", "user_id", "customer_id", "visitor_id", "user", "user_session", "session_id"),
    "price": ("price", "unit_price"),
    "quantity": ("quantity", "qty"),
    "attempt": ("attempt_id",),
    "restock": ("restock",),
}
_COMMANDS = get_args(CommandAction)
_PURCHASES = get_args(PurchaseAction)
_COMMAND_FIELDS = {name: (name,) for name in (*TERM_NAMES, "command_id") if name != "price"}
MEANINGS = ("arrival", "reserve", "buy", "decline", "cancel", "ignore", *_COMMANDS)
_EVENTS = {name: name for name in MEANINGS} | {"view": "arrival", "purchase": "buy", "order": "buy", "refund": "cancel"}
_TOPICS = {"arrivals": "arrival", "offers": "arrival", "purchases": "buy"}

# Rows are sorted on disk, because exports come in any order and may not fit in memory.
_ORDERED = """
SELECT at_ms, meaning, product, arrival, buyer, price, command, purchase FROM rows
ORDER BY at_ms, meaning != 'open', meaning != 'arrival', number"""


def _unwrapped(file: TextFile, counted: bool) -> Iterator[tuple[int, Any]]:
    """JSON Lines, with kcat's envelopes taken off."""
    for number, record in json_lines(file, counted):
        if not (isinstance(record, dict) and {"topic", "payload", "ts"} <= record.keys()):
            yield number, record
            continue
        topic, payload = str(record["topic"]).rpartition(".")[2], record["payload"]
        if topic in ("results", "dead-letters", "journal", "forwarded"):
            continue
        try:
            payload = json.loads(payload.lstrip("\ufeff"), parse_float=str) if isinstance(payload, str) else payload
            known = {"action": payload.get("action") or _TOPICS[topic]} if topic in _TOPICS else {}
        except (ValueError, AttributeError, RecursionError):
            payload = None
        if isinstance(payload, dict):
            yield number, {"ts": record["ts"]} | payload | known
        elif counted:
            file.reading.warn(f"{file.path}, line {number}: left out a record whose payload is not a JSON object")


def _kind(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip(" .").casefold()


def _id(name: str, value: object) -> object:
    """Spreadsheets and data frames write whole numbers as floats."""
    if isinstance(value, str) and re.fullmatch(r"\d(?:[.,]\d+)?E\+\d+", value):
        raise InvalidInput(f"{name} {shown(value)} was rounded by a spreadsheet; export the column as text")
    return value[:-2] if isinstance(value, str) and re.fullmatch(r"\d+\.0", value) else value


_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def _purchase(meaning: str, row: Row) -> Purchase:
    """Without its ids, which may have to be looked up."""
    quantity, attempt, restock = (
        None if is_blank(row.get(role)) else row[role] for role in ("quantity", "attempt", "restock")
    )
    if meaning == "cancel" and isinstance(quantity, str | int):  # exports write a return as a negative quantity
        quantity = str(quantity).removeprefix("-")
    given = {
        "quantity": quantity,
        "attempt_id": _id("attempt", attempt),
        "restock": _FLAGS.get(str(restock).lower(), restock),
    }
    return purchase_from(given | {"product_id": "?", "arrival_id": "?", "action": meaning})


class _Rows:
    def __init__(self, file: TextFile) -> None:
        roles = ROLES | (_COMMAND_FIELDS if file.first_line().startswith("{") else {})
        self._table = table = Table(file, roles, lambda counted: _unwrapped(file, counted))
        self._times = Times(table.column("time"), file.reading.day_first)
        self._prices = Amounts("price", table.column("price"), table.decimal)
        self._meanings = _EVENTS | {_kind(name): meaning for name, meaning in file.reading.events.items()}
        self._ignored: Counter[str] = Counter()
        self._refused, self._first_refusal = 0, ""

    def __iter__(self) -> Iterator[tuple[object, ...]]:
        file, kinds = self._table.file, set()
        for number, row in self._table.rows(counted=True):
            kind = _kind(str(row.get("event", "arrival")))
            kinds.add("event" in row)
            if kind not in self._meanings:
                self._ignored[kind] += 1
            elif self._meanings[kind] != "ignore":
                meaning, purchase = self._meanings[kind], None
                try:
                    if meaning in _PURCHASES:
                        purchase = msgspec.json.encode(_purchase(meaning, row))
                except InvalidInput as error:  # a worker would have made it a dead letter
                    self._refused += 1
                    self._first_refusal = self._first_refusal or f"line {number}: {error}"
                    continue
                try:
                    yield *self._read(meaning, row), purchase, number
                except InvalidInput as error:
                    raise file.error(number, error) from None
        if self._refused:
            file.reading.warn(f"left out {self._refused:,} unreadable purchases, the first at {self._first_refusal}")
        if self._ignored:
            listed = ", ".join(f"{count:,} {shown(kind)}" for kind, count in self._ignored.most_common(5))
            file.reading.warn(f"left out events of other types ({listed}); map one with --event TYPE=arrival or =buy")
        if False in kinds:
            file.reading.warn(
                "rows without an event type were read as arrivals; name its column with --column event=NAME"
            )

    def _read(self, meaning: str, row: Row) -> tuple[object, ...]:
        for role in ("product", "time"):
            if role not in row:
                raise InvalidInput(f"{role} is missing; if its column has another name, give --column {role}=NAME")
        ids = {f"{role}_id": _id(role, row.get(role)) for role in ("product", "arrival", "buyer")}
        if is_blank(ids["buyer_id"]):
            ids["buyer_id"] = None
        who = arrival_from(ids | {"arrival_id": ids["arrival_id"] if "arrival" in row else "?"})
        price = None if is_blank(row.get("price")) else str(self._prices.read(str(row["price"])))
        command = None
        if meaning in _COMMANDS:
            terms = {name: row.get(name) for name in _COMMAND_FIELDS}
            command = msgspec.json.encode(
                command_from(terms | {"product_id": who.product_id, "action": meaning, "price": price})
            )
        at_ms = self._times.read(str(row["time"]).strip())
        return (
            at_ms,
            meaning,
            who.product_id,
            who.arrival_id if "arrival" in row else None,
            who.buyer_id,
            price,
            command,
        )


def read_shop_log(file: TextFile) -> Iterator[list[Line]]:
    """The whole file is checked before its first event is given.

    A purchase that names no arrival answers its buyer's latest view of the product, or else a view made for it.
    """
    with closing(sqlite3.connect("", check_same_thread=False)) as database:
        database.executescript(
            "CREATE TABLE rows (at_ms, meaning, product, arrival, buyer, price, command, purchase, number);"
            "CREATE TABLE views (product, buyer, arrival, bought, PRIMARY KEY (product, buyer)) WITHOUT ROWID"
        )
        database.executemany("INSERT INTO rows VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", _Rows(file))
        ordered, count = database.execute(_ORDERED), 0
        while rows := ordered.fetchmany(2_000):
            yield [line for place, row in enumerate(rows, count + 1) for line in _lines(database, place, *row)]
            count += len(rows)
        if not count:
            raise InvalidInput(f"{file.path} holds no events")


def _lines(
    database: sqlite3.Connection,
    count: int,
    at_ms: int,
    meaning: str,
    product: str,
    arrival: str | None,
    buyer: str | None,
    price: str | None,
    command: bytes | None,
    purchase: bytes | None,
) -> Iterator[Line]:
    if command:
        yield Line(0, at_ms, at_ms, msgspec.json.decode(command, type=Command))
        return
    viewed, names_arrival = meaning == "arrival", arrival is not None
    if arrival is None and not viewed:
        latest_view = database.execute(
            "SELECT arrival, bought FROM views WHERE (product, buyer) = (?, ?)", (product, buyer)
        )
        arrival, bought = latest_view.fetchone() or (None, False)
        if meaning in ("reserve", "buy") and (arrival is None or bought):
            arrival, viewed = None, True
    arrival = arrival or f"row-{count}"
    if buyer:
        database.execute("REPLACE INTO views VALUES (?, ?, ?, ?)", (product, buyer, arrival, meaning == "buy"))
    shown_price = None if price is None else Decimal(price)
    if viewed:
        yield Line(0, at_ms, at_ms, Arrival(product, arrival, buyer), price=shown_price)
    if purchase:
        event = msgspec.json.decode(purchase, type=Purchase)
        event.product_id, event.arrival_id = product, arrival
        if not names_arrival and event.quantity and meaning in ("reserve", "cancel"):
            event.attempt_id = event.attempt_id or f"row-{count}"  # or a second part of a refund would be a repeat
        yield Line(0, at_ms, at_ms, event, price=shown_price)
