"""From a log's cells to what each row says: a view, an order, a refund or a command."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import UTC
from decimal import Decimal
from functools import lru_cache

import msgspec

from sellthrough.analysis.files.catalogue_columns import currency_in_heading
from sellthrough.analysis.files.dates import Times, date_with_time, zone_in_heading, zone_named
from sellthrough.analysis.files.logs import names
from sellthrough.analysis.files.logs.prices import (
    IN_MINOR_UNITS,
    SignedAmounts,
    Written,
    currency_of,
    in_major_units,
    is_amount,
)
from sellthrough.analysis.files.records import Records
from sellthrough.analysis.files.roles import CURRENCY_AFTER_NAME, LeftOut, Row, plain_name
from sellthrough.analysis.files.tables import Table, is_blank
from sellthrough.errors import InvalidInput, shown
from sellthrough.sale import fields, limits
from sellthrough.sale.events import Command
from sellthrough.sale.events.decoding import command_from
from sellthrough.sale.terms.reading import TERM_NAMES

_OTHER_NAMES = {meaning: list(map(plain_name, others)) for meaning, others in names.OTHER_EVENT_NAMES.items()}
_ALL_OTHER_NAMES = {name for others in _OTHER_NAMES.values() for name in others}


@lru_cache(maxsize=256)
def plain_word(text: str) -> str:
    return plain_name(unicodedata.normalize("NFKC", text))


class EventMeanings:
    def __init__(self, given: Mapping[str, str], column: Callable[[], Iterable[str | None]]) -> None:
        self._known = {plain_word(kind): meaning for kind, meaning in (*names.EVENTS.items(), *given.items())}
        self._column = column
        self._has_read_column = False

    def of(self, kind: str) -> str | None:
        word = plain_word(kind)
        if word not in self._known and word in _ALL_OTHER_NAMES and not self._has_read_column:
            self._has_read_column = True
            self._choose_other_names()
        return self._known.get(word)

    def _choose_other_names(self) -> None:
        words = (plain_word(kind) for kind in self._column() if kind)
        in_log = {word for word in words if word in self._known or word in _ALL_OTHER_NAMES}
        for meaning in _OTHER_NAMES.keys() - {self._known.get(word) for word in in_log}:
            if first := next((name for name in _OTHER_NAMES[meaning] if name in in_log - self._known.keys()), None):
                self._known[first] = meaning


COMMAND_FIELDS = {name: (name,) for name in (*TERM_NAMES, "command_id") if name not in names.ROLES}
MOST_NOTES = 20
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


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
        self._meanings = EventMeanings(self._reading.events, lambda: (_text(row, "event") for row in self._cells()))
        self._amounts = {
            role: SignedAmounts(role, self._numbers, self._reading.decimal, tables[0].usual_decimal)
            for role in ("price", "total", "quantity")
        }
        self._times: Times | None = None
        self.notes: dict[str, None] = {}  # what was assumed, and could be wrong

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
                    row = _completed_from(previous, row)
                    self._note_total_of_whole_order(previous, row, table)
                    previous = row
                    yield from self._read(row, table)
                except _Unusable as reason:
                    self._left_out.add(str(reason), table.file.place(number))
                except InvalidInput as error:
                    raise table.file.error(number, error) from None

    def _note(self, doubt: str) -> None:
        if len(self.notes) < MOST_NOTES:
            self.notes[doubt] = None

    def _note_total_of_whole_order(self, previous: Row, row: Row, table: Table | Records) -> None:
        is_same_order = "order" in row and row["order"] == previous.get("order")
        if (
            is_same_order
            and "price" not in row
            and "total" in previous
            and row.get("total") in (None, previous["total"])
        ):
            self._note(
                f"lines of one order share their {shown(table.headings['total'])}, which was counted for each; "
                "if it is the whole order's, the revenue is wrong, and a price is needed"
            )

    def _meaning(self, row: Row, table: Table | Records) -> str:
        kind, given = _text(row, "event"), self._reading.rows_are
        if meaning := (kind and self._meanings.of(kind)) or given:
            return meaning
        if kind:
            raise _Unusable(f"the event {shown(kind)} is not known; map it with --event TYPE=buy, or give --rows-are")
        roles = table.places if isinstance(table, Table) and "event" not in table.places else row
        is_order = not names.ONLY_ORDERS_HAVE.isdisjoint(roles)
        taken_for, other = ("orders", "views") if is_order else ("views", "orders")
        advice = f"give --rows-are {other}, or --column event=NAME"
        self.notes[f"rows without an event type were read as {taken_for}; if they are not, {advice}"] = None
        return "buy" if is_order else "arrival"

    def _read(self, row: Row, table: Table | Records) -> Iterator[LogRow]:
        if (meaning := self._meaning(row, table)) == "ignore":
            raise _Unusable("--event says to ignore it")
        if "product" not in row or row["product"] in names.NO_PRODUCT:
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
        if zone := _text(row, "zone"):
            if zone_named(zone) and not re.search(r"(?:Z|:\d\d\s*[+-]\d\d:?\d\d|[A-Z]{3})$|^[\d.]+$", text):
                text = f"{text if ':' in text else f'{text} 00:00'} {zone}"
            elif not zone_named(zone) and not self._reading.time_zone:
                self._note(f"the time zone {shown(zone)} is not known; give --time-zone, such as America/New_York")
        return self._times.read(text)

    def _amount(self, role: str, row: Row, table: Table | Records) -> tuple[Written | None, str | None]:
        """In major units, and the row's currency."""
        written = self._amounts[role].read(text) if (text := _text(row, role)) else None
        heading, given = row.get(f"{role} heading") or table.headings.get(role, ""), self._reading.currency
        sign_in_heading, is_in_cents = _what_heading_says(heading)
        currency = currency_of(_text(row, "currency"), written and (written.sign or sign_in_heading), given)
        if written and (is_in_cents or self._reading.in_cents):
            written = written._replace(size=in_major_units(written.size, currency or given))
        elif written and isinstance(row[role], int) and "amount" in heading.lower():
            self._note(f"{shown(heading)} has whole numbers; if they are cents, give --in-cents")
        return written, currency

    def _read_money(self, row: Row, logged: LogRow, table: Table | Records) -> bool:
        """Returns whether it is negative. The price counts, unless there is none or the user named only the total."""
        named, has_total = self._reading.columns, logged.meaning != "arrival" and is_amount(_text(row, "total") or "")
        has_price = "price" in (table.places if isinstance(table, Table) and logged.meaning != "cancel" else row)
        takes_total = logged.meaning != "arrival" and (not has_price or ("total" in named and "price" not in named))
        written, logged.currency = self._amount("total" if takes_total else "price", row, table)
        if written is None:
            return False
        logged.price, logged.total = (None, written.size) if takes_total else (written.size, None)
        total = self._amount("total", row, table)[0] if has_total and not takes_total else None
        if total and is_amount(quantity := _text(row, "quantity") or "1"):
            items, heading = self._amounts["quantity"].read(quantity).size, table.headings["total"]
            if abs(total.size - items * written.size) > items / 100:
                self._note(
                    f"the price times the quantity was counted, and differs from {shown(heading)}; "
                    f"if that is what each row earned, give --column {shown(f'total={heading}')}"
                )
        return written.is_negative or bool(total and total.is_negative)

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

        status = plain_word(_text(row, "status") or "") if logged.meaning == "buy" and not is_negative else ""
        if status in names.UNPAID_STATUSES:
            raise _Unusable(f"the order's status is {shown(row['status'])}")
        if status and status not in (*names.PAID_STATUSES, *names.REFUNDED_STATUSES):
            self._note(f"orders with the status {shown(row['status'])} count in full")
        if is_negative and logged.meaning == "buy":
            logged.meaning = "cancel"
        yield logged
        if logged.meaning == "buy":
            returned = int(self._amounts["quantity"].read(text).size) if (text := _text(row, "returned")) else 0
            if items := returned or (logged.quantity or 1) * (status in names.REFUNDED_STATUSES):
                total = logged.total if items == (logged.quantity or 1) else None
                yield msgspec.structs.replace(logged, meaning="cancel", quantity=items, total=total)


@lru_cache(maxsize=64)
def _what_heading_says(heading: str) -> tuple[str | None, bool]:
    """Of its amounts: their currency, and whether they are in cents."""
    code = CURRENCY_AFTER_NAME.search(heading)
    is_in_cents = bool(IN_MINOR_UNITS.search(re.sub("(?<=[a-z])(?=[A-Z])", " ", heading)))
    return code[1].upper() if code else currency_in_heading(heading), is_in_cents


def _completed_from(previous: Row, row: Row) -> Row:
    """Exports often give an order's time, buyer, currency and status in its first line alone."""
    says_where_it_belongs = [role for role in ("order", "time", "date") if role in row]
    is_order_line = "event" not in row and not names.ONLY_ORDERS_HAVE.isdisjoint(row)
    if not is_order_line or any(row[role] != previous.get(role) for role in says_where_it_belongs):
        return row
    if "order" in row or not says_where_it_belongs:
        shared: tuple[str, ...] = ("order", "time", "date", "zone", "buyer", "currency", "status")
    elif re.search(r"\d:\d\d", _time_text(row) or "") and "status" not in row and "currency" not in row:
        shared = ("currency", "status")  # the same moment, though not the same day, is taken for the same order
    else:
        return row
    return {role: previous[role] for role in shared if role in previous} | row
