"""Numbers and times as people write them. What one cell leaves open, the rest of its column must settle."""

import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from decimal import Decimal
from functools import lru_cache

from dateutil import parser

from sellthrough.errors import InvalidInput, shown
from sellthrough.sale import fields
from sellthrough.sale.money import is_currency
from sellthrough.sale.times import to_datetime, to_ms

Column = Callable[[], Iterable[object]]  # reads all its cells again
BLANKS = ("", "-", "na", "n/a", "#n/a", "nan", "null", "none", "\\n")
_AMOUNT = re.compile(r"(?P<a>[A-Z]{3}|[A-Z]{0,2}\$)?(?P<digits>[+-]?[\d.,]*\d[.,]?(?:[eE][+-]?\d+)?)(?P<b>[A-Z]{3})?")
_DAY_AND_MONTH = re.compile(r"(?:[A-Za-z]+,? )?(\d{1,2})([./-])(\d{1,2})\2\d{2,4}\b")
_EXCEL_1970 = 25_569


def _digits(cell: str) -> str | None:
    """The number without its currency, spaces and apostrophes, or None if the cell is not one."""
    plain = unicodedata.normalize("NFKC", cell).replace("−", "-")
    plain = re.sub(r"(?<=\d)[\s'’](?=\d{3}(?!\d))|(?<!\d)\s+|\s+(?!\d)|^'", "", plain)
    match = _AMOUNT.fullmatch(
        "".join(char for char in plain if char == "$" or unicodedata.category(char) != "Sc").rstrip("$")
    )
    if match is None or any(code and "$" not in code and not is_currency(code) for code in (match["a"], match["b"])):
        return None
    return match["digits"]


def is_number(cell: str) -> bool:
    return _digits(cell) is not None


def _mark(digits: str) -> str | None:
    """The decimal mark that this number shows: "" if it needs none, and None if it could be either."""
    marks = re.findall("[.,]", digits)
    if len(marks) > 1 and len(set(marks)) == 1:
        return "," if marks[0] == "." else "."
    return None if re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", digits) else "".join(marks[-1:])


def decimal_mark(cells: Iterable[object]) -> str | None:
    """That of the first cell which shows one beyond doubt."""
    return next(filter(None, (_mark(_digits(str(cell)) or "") for cell in cells)), None)


class Amounts:
    def __init__(self, name: str, column: Column, mark: str | None) -> None:
        self._name, self._column, self._mark = name, column, mark
        self.read = lru_cache(maxsize=4_096)(self._read)

    def _read(self, cell: str) -> Decimal:
        digits = _digits(cell)
        if digits is None:
            raise InvalidInput(f"{self._name} must be a number, not {shown(cell)}")
        own = _mark(digits)
        if own is None and not self._mark:
            self._mark = decimal_mark(self._column())
            if self._mark is None:
                raise InvalidInput(f"{shown(cell)} could have decimals or thousands; give --decimal . or --decimal ,")
        mark = self._mark = self._mark or own
        thousands = "." if mark == "," else ","
        grouped = rf"[+-]?\d{{1,3}}(?:[{thousands}]\d{{2,3}})*[{thousands}]\d{{3}}(?:[{mark or '.'}]\d*)?"
        if thousands in digits and not re.fullmatch(grouped, digits):
            raise InvalidInput(f"{self._name} {shown(cell)} does not fit its column, whose decimal mark is {mark!r}")
        amount = fields.number(self._name, digits.replace(thousands, "").replace(",", "."))
        if amount < 0:
            raise InvalidInput(f"{self._name} must not be negative, and is {amount}")
        return amount


def _day_is_first(cell: object) -> bool | None:
    match = _DAY_AND_MONTH.match(str(cell))
    if match and (int(match[1]) > 12 or match[2] == "."):
        return True
    return False if match and int(match[3]) > 12 else None


class Times:
    """To milliseconds. A time without a zone is taken to be in `zone`, or is refused if that is None."""

    def __init__(self, column: Column, day_first: bool | None, zone: tzinfo | None = UTC) -> None:
        self._column, self._day_first, self._zone = column, day_first, zone
        self._order_is_sought = day_first is None
        self._are_days: bool | None = None
        self.read = lru_cache(maxsize=4_096)(self._read)

    def _read(self, cell: str) -> int:
        if re.fullmatch(r"\d+([.,]\d+)?", cell) and not re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d{6})?", cell):
            return self._counted(cell)
        try:
            moment = datetime.fromisoformat(cell.removesuffix(" UTC"))
        except ValueError:
            moment = self._spelled(cell)
        if moment.year < 1970:
            raise InvalidInput(f"the time {shown(cell)} is before 1970")
        if moment.tzinfo is None and cell.endswith(" UTC"):
            moment = moment.replace(tzinfo=UTC)
        return to_ms(moment if moment.tzinfo else self._in_zone(moment, cell))

    def _in_zone(self, local: datetime, cell: str) -> datetime:
        if self._zone is None:
            raise InvalidInput("a time has no zone; give --time-zone, such as Europe/Berlin or UTC")
        moment = local.replace(tzinfo=self._zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise InvalidInput(f"{shown(cell)} comes twice or never in {self._zone}, as clocks change; add its offset")
        return moment

    def _counted(self, cell: str) -> int:
        """A spreadsheet's days, or else seconds, milli-, micro- or nanoseconds since 1970, by size."""
        count = Decimal(cell.replace(",", "."))
        if self._are_days is None:
            self._are_days = all(re.fullmatch(r"[3-5]\d{4}([.,]\d+)?|", str(cell)) for cell in self._column())
        if self._are_days:
            local = to_datetime(round((count - _EXCEL_1970) * 86_400_000))
            return to_ms(self._in_zone(local, cell))
        while count >= 10**11:
            count /= 1_000
        return round(1_000 * count)

    def _spelled(self, cell: str) -> datetime:
        day_first = False
        if match := _DAY_AND_MONTH.match(cell):
            if self._order_is_sought:
                self._order_is_sought = False
                self._day_first = next(
                    (order for order in map(_day_is_first, self._column()) if order is not None), None
                )
            if self._day_first is None and int(match[1]) != int(match[3]):
                raise InvalidInput(
                    f"the time {shown(cell)} could be day or month first; give --day-first or --month-first"
                )
            day_first = bool(self._day_first)
            if int(match[3 if day_first else 1]) > 12:
                raise InvalidInput(f"the time {shown(cell)} has day and month the other way round from its column")
        with suppress(ValueError, OverflowError, Warning), warnings.catch_warnings():
            warnings.simplefilter("error")  # dateutil only warns of a zone that it does not know
            # It also fills in what is missing, which two different defaults bring to light.
            one, other = (parser.parse(cell, default=datetime(n, n, n), dayfirst=day_first) for n in (4, 8))
            if one == other:
                return one
        raise InvalidInput(f"cannot read the time {shown(cell)}; write it like 2030-01-31T18:00:00Z")
