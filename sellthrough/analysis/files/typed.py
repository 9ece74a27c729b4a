"""Terms as people type them into a flag or a form. Each is read rightly, or its doubt is named."""

import re
from collections.abc import Callable
from datetime import datetime

from sellthrough.analysis.files.amounts import Amounts
from sellthrough.analysis.files.price_lists import split_prices
from sellthrough.errors import InvalidInput, shown
from sellthrough.sale import fields
from sellthrough.sale.money import decimals
from sellthrough.sale.terms.kinds import DURATION, MOMENT, NUMBER_SCHEMA, PRICE_LIST
from sellthrough.sale.terms.plain_values import in_seconds
from sellthrough.sale.terms.reading import TERMS

_THOUSANDS_OR_DECIMALS = re.compile(r"([+-]?[1-9]\d{0,2})([.,])(\d{3})")
_WRITE_IT = "write it like 2030-01-31T18:00:00Z"
_DATE_WITHOUT_MARKS = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:(\d\d)(\d\d)(\d\d)?)?")


def typed_number(name: str, text: str, has_decimals: Callable[[], int | None] = lambda: None) -> str:
    """In the form that programs write. `has_decimals` gives how many it may have, or None for any number.

    >>> typed_number("x", "19,99"), typed_number("x", "1 000"), typed_number("x", "1,000", lambda: 0)
    ('19.99', '1000', '1000')
    """
    text = text.strip()
    if doubt := _THOUSANDS_OR_DECIMALS.fullmatch(text):
        whole, mark, rest = doubt.groups()
        places = has_decimals()
        if mark == "," and places == 0:
            return whole + rest
        if mark == "." and (places == 3 or (places is None and rest != "000")):
            return text
        small = f"{whole}.{rest}0" if rest[-1] != "0" else f"{whole}.{rest}".rstrip("0").rstrip(".")
        raise InvalidInput(f"{name} {text} could be {whole}{rest} or {small}; write one of those")
    if not re.fullmatch(r"[+-]?\d[\d.,'’\s]*", text) or re.fullmatch(r"[+-]?\d+(\.\d*)?", text):
        return text
    return text[0] * (text[0] == "-") + f"{Amounts(name, list, None).read(text.lstrip('+-')):f}"


def typed_seconds(name: str, text: str) -> str:
    if not re.search(r"\d\s*[^\W\d_]", text) or re.fullmatch(r"[\d.]+e[+-]?\d+", text, re.IGNORECASE):
        return typed_number(name, text)
    with_points = re.sub(r"\d[\d.,]*", lambda number: typed_number(name, number[0]), text)
    if (seconds := in_seconds(with_points)) is with_points:
        raise InvalidInput(f"{name} must be seconds, or a duration such as 90s, 5m, 2h or 30d, not {shown(text)}")
    return str(seconds)


def typed_moment(name: str, text: str) -> str:
    """20300131 is a date to a person, and a moment in 1970 to a program."""
    if date := _DATE_WITHOUT_MARKS.fullmatch(text.strip()):
        year, month, day, hour, minute, second = date.groups("00")
        raise InvalidInput(
            f"{name} {text} looks like a date, but would be read as seconds since 1970; "
            f"write it with its time and zone, such as {year}-{month}-{day}T{hour}:{minute}:{second}Z"
        )
    if re.fullmatch(r"20\d\d|[0-3]\d[0-3]\d(\d\d|20\d\d(\d{4})?)", text.strip()):
        raise InvalidInput(f"{name} {text} looks like a date, but would be read as seconds since 1970; {_WRITE_IT}")
    return text


def typed_limit_of_time(name: str, text: str) -> int:
    """For choosing rows, in milliseconds. A date alone stands for its start in UTC."""
    if re.fullmatch(r"\d{4}-\d\d-\d\d", text.strip()):
        try:
            text = f"{datetime.fromisoformat(text.strip()):%Y-%m-%d}T00:00:00Z"
        except ValueError as error:
            raise InvalidInput(f"{name} {text} is no date: {error}") from None
    return fields.moment_ms(name, typed_moment(name, text))


def typed_term(name: str, text: str, currency: Callable[[], str]) -> object:
    """As a command carries it. The sale's currency is asked for only where it settles a doubt."""
    kind = TERMS[name].kind

    def places() -> int | None:
        return decimals(currency()) if kind.metavar in ("PRICE", "LIST") else 0 if kind.metavar == "N" else None

    if kind is PRICE_LIST:
        return [typed_number(name, price, places) for price in split_prices(name, text, places)]
    if kind is DURATION:
        return typed_seconds(name, text)
    if kind is MOMENT:
        return typed_moment(name, text)
    return typed_number(name, text, places) if kind.schema == NUMBER_SCHEMA else text
