"""Numbers as people write them. What one cell leaves open, the rest of its column must settle."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from decimal import Decimal
from functools import lru_cache

from sellthrough.errors import InvalidInput, shown
from sellthrough.sale import fields
from sellthrough.sale.money import is_currency

Column = Callable[[], Iterable[object]]  # reads all its cells again
LONGEST_NUMBER = 120  # in characters; it bounds the time that the patterns take
_AMOUNT = re.compile(r"(?P<a>[A-Z]{3}|[A-Z]{0,2}\$)?(?P<digits>[+-]?[\d.,]*\d[.,]?(?:[eE][+-]?\d+)?)(?P<b>[A-Z]{3})?")
_NEGATIVE = re.compile(r"([^\d(]*)\((.*)\)([^\d)]*)|([^\d-]*)-(.*)()|()(.*\d\s*)(?:-|CR)()")


def _digits(cell: str) -> str | None:
    """The number without its currency, spaces and apostrophes, or None if the cell is not one."""
    if len(cell) > LONGEST_NUMBER:
        return None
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


def split_minus(cell: str) -> tuple[bool, str]:
    """Whether an amount is negative, as accounts write that, and the amount without it.

    >>> [split_minus(cell) for cell in ("($5.00)", "-$5", "5,00-", "€ -5", "20,-")]
    [(True, '$5.00'), (True, '$5'), (True, '5,00'), (True, '€ 5'), (False, '20,-')]
    """
    match = _NEGATIVE.fullmatch(re.sub("^'|(?<![.,])[−–]", lambda it: "-" * (it[0] != "'"), cell[: 2 * LONGEST_NUMBER]))
    return (True, "".join(filter(None, match.groups())).strip()) if match else (False, cell)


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
    def __init__(self, name: str, column: Column, mark: str | None, usual_mark: str | None = None) -> None:
        """`mark` is the one that the user gave. `usual_mark` holds only if no cell shows one."""
        self._name, self._column, self._mark, self._usual_mark = name, column, mark, usual_mark
        self.read = lru_cache(maxsize=4_096)(self._read)

    def _read(self, cell: str) -> Decimal:
        digits = _digits(cell)
        if digits is None:
            raise InvalidInput(f"{self._name} must be a number, not {shown(cell)}")
        own = _mark(digits)
        if own is None and not self._mark:
            self._mark = decimal_mark(self._column()) or self._usual_mark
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
