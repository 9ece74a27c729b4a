"""From a log's cells to what each row says: a view, an order, a refund or a command."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from datetime import UTC
from decimal import Decimal
from functools import lru_cache

import msgspec

from sellthrough.analysis.files.catalogue_columns import currency_in_heading
from sellthrough.analysis.files.dates import Times, date_with_time, zone_in_heading
from sellthrough.analysis.files.logs import names
from sellthrough.analysis.files.logs.prices import IN_MINOR_UNITS, SignedAmounts, currency_of, in_major_units, is_amount
from sellthrough.analysis.files.records import Records
from sellthrough.analysis.files.roles import LeftOut, Row, plain_name
from sellthrough.analysis.files.tables import Table, is_blank
from sellthrough.errors import InvalidInput, shown
from sellthrough.sale import fields, limits
from sellthrough.sale.decoding import command_from
from sellthrough.sale.events import Command
from sellthrough.sale.term_rules import TERM_NAMES

COMMAND_FIELDS = {name: (name,) for name in (*TERM_NAMES, "command_id") if name not in names.ROLES}
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_SHARED_BY_AN_ORDERS_LINES = ("order", "time", "date", "buyer", "currency", "status")


class LogRow(msgspec.Struct, array_like=True, gc=False):
    at_ms: int
    meaning: str
    product: str
    arrival: str | None = None
    buyer: str | None = None
    price: Decimal | None = None  # of one item
    currency: str | None = None
    quantity: int | None = None
    total: Decimal | None = None  # where the file gives it, and not the price
    attempt: str | None = None
    restock: bool = True
    command: Command | None = None


class _Unusable(Exception):
    """A row that is left out, for this reason."""


@lru_cache(maxsize=256)
def _plain(text: str) -> str:
    return plain_name(unicodedata.normalize("NFKC", text))


def _id(role: str, value: object) -> str:
    """Spreadsheets and data frames write whole numbers as floats."""
    if isinstance(value, str) and value[-1:].isdigit() and not value.isalnum():
        if re.fullmatch(r"\d(?:[.,]\d+)?E\+\d+", value):
            raise InvalidInput(f"{role} {shown(value)} was rounded by a spreadsheet; export the column as text")
        value = whole[1] or whole[2] if (whole := re.fullmatch(r"(\d+)[.,]0|'(\d+)", value)) else value
    return fields.identifier(role, value)


def _text(row: Row, role: str) -> str | None:
    return None if role not in row or is_blank(row[role]) else str(row[role]).strip()


def _time_text(row: Row) -> str | None:
    return date_with_time(_text(row, "date"), _text(row, "time")) if "date" in row else _text(row, "time")


class RowReader:
    """One decimal mark and one order of day and month hold for all the tables."""

    def __init__(self, tables: Sequence[Table | Records], left_out: LeftOut) -> None:
        self._tables, self._left_out, self._reading = tables, left_out, tables[0].file.reading
        self._meanings = {_plain(kind): it for kind, it in (*names.EVENTS.items(), *self._reading.events.items())}
        self._amounts = {
            role: SignedAmounts(role, self._numbers, self._reading.decimal, tables[0].usual_decimal)
            for role in ("price", "total", "quantity")
        }
        self._times: Times | None = None
        self._notes: dict[str, None] = {}

    @property
    def notes(self) -> list[str]:
        """What was assumed, and could be wrong."""
        return list(self._notes)

    @property
    def zone_assumed(self) -> str | None:
        return str(self._zone) if self._times and self._times.has_met_no_zone else None

    def _cells(self) -> Iterator[Row]:
        return (row for table in self._tables for _, row in table.rows())

    def _numbers(self) -> Iterator[object]:
        return (row[role] for row in self._cells() for role in self._amounts if role in row)

    def __iter__(self) -> Iterator[LogRow]:
        for table in self._tables:
            previous: Row = {}
            for number, row in table.rows(counted=True):
                try:
                    previous = row = _with_what_its_order_says(row, previous)
                    yield from self._read(row, table)
                except _Unusable as reason:
                    self._left_out.add(str(reason), table.file.place(number))
                except InvalidInput as error:
                    raise table.file.error(number, error) from None

    def _meaning(self, row: Row, table: Table | Records) -> str:
        kind, given = _text(row, "event"), self._reading.rows_are
        if meaning := (kind and self._meanings.get(_plain(kind))) or given:
            return meaning
        if kind:
            raise _Unusable(f"the event {shown(kind)} is not known; map it with --event TYPE=arrival, =reserve or =buy")
        roles = table.places if isinstance(table, Table) and "event" not in table.places else row
        is_order = not names.ONLY_ORDERS_HAVE.isdisjoint(roles)
        taken_for, other = ("orders", "views") if is_order else ("views", "orders")
        advice = f"give --rows-are {other}, or --column event=NAME"
        self._notes[f"rows without an event type were read as {taken_for}; if they are not, {advice}"] = None
        return "buy" if is_order else "arrival"

    def _read(self, row: Row, table: Table | Records) -> Iterator[LogRow]:
        if (meaning := self._meaning(row, table)) == "ignore":
            raise _Unusable("--event says to ignore it")
        if "product" not in row or (row["product"] != "NA" and is_blank(row["product"])):
            raise _Unusable("no product, as for shipping; if another column names it, give --column product=NAME")
        logged = LogRow(self._time_ms(row, table), meaning, _id("product", row["product"]))
        if "arrival" in row:
            logged.arrival = _id("arrival", row["arrival"])
        if _text(row, "buyer"):
            logged.buyer = _id("buyer", row["buyer"])
        is_negative = self._read_money(row, logged, table)
        if meaning in names.COMMANDS:
            terms = {name: row.get(name) for name in COMMAND_FIELDS} | {"currency": logged.currency}
            logged.command = command_from(
                terms | {"product_id": logged.product, "action": meaning, "price": logged.price}
            )
        elif meaning != "arrival":
            yield from self._purchases(row, logged, is_negative)
            return
        elif is_negative:
            raise InvalidInput("the price of a view must not be negative")
        yield logged

    def _time_ms(self, row: Row, table: Table | Records) -> int:
        if not (text := _time_text(row)):
            raise _Unusable(
                "no time; print it with --property print.timestamp=true"
                if "console" in table.format
                else "no time; name its column with --column time=NAME, or dump the topic with its timestamps"
            )
        if self._times is None:
            in_headings = (zone_in_heading(table.headings.get(role, "")) for role in ("time", "date"))
            self._zone = self._reading.time_zone or next(filter(None, in_headings), UTC)
            column = lambda: filter(None, map(_time_text, self._cells()))  # noqa: E731
            self._times = Times(column, self._reading.day_first, self._zone, is_exact=False)
        return self._times.read(text)

    def _read_money(self, row: Row, logged: LogRow, table: Table | Records) -> bool:
        """Returns whether it is negative. A view has no total."""
        role = "price" if _text(row, "price") or logged.meaning == "arrival" else "total"
        written = self._amounts[role].read(text) if (text := _text(row, role)) else None
        sign_in_heading, is_in_minor_units = _what_heading_says(table.headings.get(role, ""))
        given = self._reading.currency
        logged.currency = currency_of(_text(row, "currency"), written and (written.sign or sign_in_heading), given)
        if written is None:
            return False
        size = in_major_units(written.size, logged.currency or given) if is_in_minor_units else written.size
        logged.price, logged.total = (size, None) if role == "price" else (None, size)
        if role == "price" and (total := _text(row, "total")) and is_amount(total):
            return written.is_negative or self._amounts["total"].read(total).is_negative
        return written.is_negative

    def _purchases(self, row: Row, logged: LogRow, is_negative: bool) -> Iterator[LogRow]:
        """A negative quantity or amount makes it a refund."""
        if text := _text(row, "quantity"):
            written = self._amounts["quantity"].read(text) if is_amount(text) else None
            if written is None or written.sign or not written.size or written.size != int(written.size):
                raise _Unusable(f"the quantity {shown(text)} is not a number of items")
            logged.quantity, is_negative = min(int(written.size), limits.COUNT), is_negative or written.is_negative
        if is_negative and logged.quantity is None and logged.total is None:
            logged.price, logged.total = None, logged.price  # the money says how many items came back
        if logged.total is not None and (logged.quantity or not (is_negative or logged.meaning == "cancel")):
            logged.price = logged.total / (logged.quantity or 1)
        if attempt := _text(row, "attempt"):
            logged.attempt = _id("attempt", attempt)
        if restock := _text(row, "restock"):
            logged.restock = fields.flag("restock", _FLAGS.get(restock.lower(), restock))

        status = _plain(_text(row, "status") or "") if logged.meaning == "buy" and not is_negative else ""
        if status in names.UNPAID_STATUSES:
            raise _Unusable(f"the order's status is {shown(row['status'])}")
        if status == "partiallyrefunded":
            self._notes["orders that were partly refunded count in full, since the file does not say which part"] = None
        if is_negative and logged.meaning == "buy":
            logged.meaning = "cancel"
        yield logged
        if status in names.REFUNDED_STATUSES:
            yield msgspec.structs.replace(logged, meaning="cancel", quantity=logged.quantity or 1)


@lru_cache(maxsize=64)
def _what_heading_says(heading: str) -> tuple[str | None, bool]:
    """Of its amounts: their currency, and whether they are in cents."""
    return currency_in_heading(heading), bool(IN_MINOR_UNITS.search(re.sub("(?<=[a-z])(?=[A-Z])", " ", heading)))


def _with_what_its_order_says(row: Row, previous: Row) -> Row:
    """Exports often give an order's time, buyer, currency and status in its first line alone."""
    if "event" in row or names.ONLY_ORDERS_HAVE.isdisjoint(row):
        return row
    if any(row[role] != previous.get(role) for role in ("order", "time", "date") if role in row):
        return row
    is_surely_same_order = "order" in row or not ("time" in row or "date" in row)
    if not is_surely_same_order and ("status" in row or "currency" in row):  # the first line of another
        return row
    shared = _SHARED_BY_AN_ORDERS_LINES if is_surely_same_order else ("currency", "status")
    return {role: previous[role] for role in shared if role in previous} | row
