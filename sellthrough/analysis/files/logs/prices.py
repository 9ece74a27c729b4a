"""A log's amounts: their size, whether they are negative, and their currency."""

import re
from collections.abc import Iterator
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from sellthrough.analysis.files.amounts import LONGEST_NUMBER, Amounts, Column, is_number, split_minus
from sellthrough.analysis.files.currency_signs import could_be_currency, split_sign, stands_for
from sellthrough.errors import InvalidInput, shown
from sellthrough.sale import limits
from sellthrough.sale.money import is_currency, minor_per_major

DEFAULT_CURRENCY = "USD"
# What a sign stands for where nothing else says: the likeliest first.
_LIKELY_CURRENCIES = "USD EUR GBP JPY INR KRW BRL CAD AUD NZD MXN HKD TWD PLN CZK HUF TRY RUB UAH ILS THB VND PHP NGN"
IN_MINOR_UNITS = re.compile(r"(?<![a-z])(?:cents?|pence|minor.?units)(?![a-z])|^unit_amount$", re.IGNORECASE)


class Written(NamedTuple):
    size: Decimal
    is_negative: bool
    sign: str | None  # of its currency, or its code


def _parts(cell: str) -> tuple[bool, str, list[str]]:
    is_negative, rest = split_minus(cell)
    amount, signs = split_sign(rest) if len(rest) <= LONGEST_NUMBER else (rest, [])
    return (is_negative, amount, signs) if all(map(could_be_currency, signs)) else (is_negative, rest, [])


def is_amount(cell: str) -> bool:
    return is_number(_parts(cell)[1])


class SignedAmounts:
    def __init__(self, name: str, column: Column, mark: str | None, usual_mark: str | None) -> None:
        def sizes() -> Iterator[str]:
            return (_parts(str(cell))[1] for cell in column())

        self._name, self._amounts = name, Amounts(name, sizes, mark, usual_mark)
        self.read = lru_cache(maxsize=4_096)(self._read)

    def _read(self, cell: str) -> Written:
        is_negative, amount, signs = _parts(cell)
        if not is_number(amount):
            raise InvalidInput(f"{self._name} must be a number, not {shown(cell)}")
        if (size := self._amounts.read(amount)) >= limits.COUNT:
            raise InvalidInput(f"{self._name} {shown(cell)} is too large; is it the right column?")
        return Written(size, is_negative and bool(size), max(signs, key=len, default=None))


@lru_cache(maxsize=256)
def currency_of(cell: str | None, sign: str | None, given: str | None) -> str | None:
    """From a row's currency cell and the sign beside its amount. None where it has neither."""
    currency = None
    for written in filter(None, (cell, sign)):
        candidates = [currency] if currency else [written.upper(), given, *_LIKELY_CURRENCIES.split()]
        fitting = (code for code in candidates if code and is_currency(code) and stands_for(written, code))
        is_a_word = currency is None and len(written) > 3  # such as Euro
        if not (own := next(fitting, given if is_a_word else None)):
            raise InvalidInput(
                f"an amount is marked {shown(written)} in a row whose currency is {currency}"
                if currency
                else f"cannot tell which currency {shown(written)} is; give --currency"
            )
        currency = own
    return currency


def in_major_units(minor: Decimal, currency: str | None) -> Decimal:
    return minor / minor_per_major(currency or DEFAULT_CURRENCY)
