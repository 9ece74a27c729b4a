"""A catalogue's cells, as the terms that a command carries."""

import json
import re
from contextlib import suppress
from decimal import Decimal

from sellthrough.analysis.files.amounts import Amounts, decimal_mark, is_number
from sellthrough.analysis.files.catalogue import Catalogue, Row
from sellthrough.analysis.files.catalogue_columns import currency_in_heading
from sellthrough.analysis.files.currency_signs import could_be_currency, split_sign, stands_for
from sellthrough.analysis.files.dates import Times, zone_in_heading
from sellthrough.analysis.files.price_lists import split_prices
from sellthrough.analysis.files.typed import typed_seconds
from sellthrough.errors import InvalidInput, shown
from sellthrough.sale.money import decimals
from sellthrough.sale.terms.kinds import DURATION, FLAG, MOMENT, NUMBER_SCHEMA, PRICE_LIST
from sellthrough.sale.terms.reading import TERMS
from sellthrough.sale.times import rfc3339

_MONEY = {name for name, term in TERMS.items() if term.kind.metavar == "PRICE"}
_NUMBERS = {name for name, term in TERMS.items() if term.kind.schema == NUMBER_SCHEMA} | {"add_stock"}
_SHARES = ("max_step", "delta")
_FLAGS = dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(("false", "no", "n", "0"), False)
_EARLIEST_MS = 10**12  # in 2001; a smaller count of seconds is something else, such as a spreadsheet's days


class TermReader:
    """One decimal mark and one order of day and month hold for the whole file, so any cell can settle them."""

    def __init__(self, catalogue: Catalogue) -> None:
        reading, headings = catalogue.file.reading, catalogue.columns.headings
        cells = [cell for row in catalogue.rows for cell in row.cells.items()]
        self._headings = headings
        self._heading_signs = {name: sign for name in headings if (sign := currency_in_heading(headings[name]))}
        numbers = [cell for name, cell in cells if name in _NUMBERS]
        for name, cell in cells:
            if name == "prices":
                with suppress(InvalidInput):  # a list in doubt settles nothing
                    numbers += split_prices(name, cell, lambda: None)
        self._mark = reading.decimal or decimal_mark(split_sign(cell)[0] for cell in dict.fromkeys(numbers))
        self._mark = self._mark or catalogue.usual_decimal
        self._amounts = {name: Amounts(name, list, self._mark) for name in headings}
        moments = [name for name in headings if name in TERMS and TERMS[name].kind is MOMENT]
        times = [cell for name, cell in cells if name in moments]
        self._times = {
            name: Times(lambda: times, reading.day_first, zone_in_heading(headings[name]) or reading.time_zone)
            for name in moments
        }

    def read(self, row: Row, currency: str) -> tuple[dict[str, object], list[str]]:
        """The terms of the cells that can be read, and a problem for each of the others."""
        terms, problems = {}, []
        for name, cell in row.cells.items():
            try:
                terms[name] = value = self._value(name, cell, currency)
                if name in TERMS:
                    TERMS[name].kind.read(name, value, currency)
            except InvalidInput as error:
                problems.append(str(error) if str(error).startswith(name) else f"{name}: {error}")
        return terms, problems

    def _value(self, name: str, cell: str, currency: str) -> object:
        if name in _MONEY:
            return self._money(name, cell, currency)
        if name in TERMS and TERMS[name].kind is DURATION and re.search(r"[^\W\d_]", cell):
            return typed_seconds(name, cell)
        if name in _NUMBERS:
            return f"{self._number(name, cell):f}"
        kind = TERMS[name].kind
        if kind is PRICE_LIST:
            prices = split_prices(name, cell, lambda: decimals(currency), self._mark)
            return [self._money(name, price, currency) for price in prices]
        if kind is MOMENT:
            return self._moment(name, cell)
        if kind is FLAG:
            return _FLAGS.get(cell.lower(), cell)
        if kind.metavar is None:  # too much for a flag, as `prior` is
            try:
                return json.loads(cell, parse_float=str)
            except (ValueError, RecursionError):
                raise InvalidInput(f"{name} must be JSON, not {shown(cell)}") from None
        return cell

    def _money(self, name: str, cell: str, currency: str) -> str:
        amount, signs = split_sign(cell)
        if (sign := self._heading_signs.get(name)) and not stands_for(sign, currency):
            raise InvalidInput(f"the column is in {sign}, but the sale is in {currency}; check the currency")
        for sign in signs:
            if not could_be_currency(sign):
                raise InvalidInput(f"{name} must be a number, not {shown(cell)}")
            if not stands_for(sign, currency):
                raise InvalidInput(f"{name} is marked {shown(sign)}, but the sale is in {currency}; check the currency")
        return f"{self._amounts[name].read(amount):f}"

    def _number(self, name: str, cell: str) -> Decimal:
        amount, signs = split_sign(cell)
        is_percent = name in _SHARES and (signs == ["%"] or (not signs and "%" in self._headings[name]))
        if (signs and not is_percent) or not is_number(amount):
            unit = " of seconds" if name in TERMS and TERMS[name].kind is DURATION else ""
            raise InvalidInput(f"{name} must be a number{unit}, not {shown(cell)}")
        if name == "add_stock" and amount.startswith("-"):
            return -self._amounts[name].read(amount[1:])
        number = self._amounts[name].read(amount)
        return number / 100 if is_percent else number

    def _moment(self, name: str, cell: str) -> str:
        if name == "ends_at" and not re.search(
            r"\d:\d|\dT\d|\d ?[ap]m|^\d{8}[ _-]?\d|^\d+[.,]\d+$", cell, re.IGNORECASE
        ):
            raise InvalidInput(f"{name} needs a date and a time of day, such as 2030-01-31 23:59, not {shown(cell)}")
        at_ms = self._times[name].read(cell)
        if not _EARLIEST_MS <= at_ms < 100 * _EARLIEST_MS:
            raise InvalidInput(f"cannot read the time {shown(cell)}; write it like 2030-01-31T18:00:00Z")
        return rfc3339(at_ms)
