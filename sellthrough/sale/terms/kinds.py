"""The kinds of value that a term can have: how each is read from a user, and written back."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from sellthrough.errors import InvalidInput, shown
from sellthrough.sale import fields, limits
from sellthrough.sale.money import decimals, is_currency, to_decimal, to_minor

T = TypeVar("T")
NUMBER_SCHEMA = {"type": ["number", "string"]}


@dataclass(frozen=True)
class Kind(Generic[T]):
    """A type of value that terms can have, such as a price or a duration: how it is read, stored and written."""

    stored_type: Any
    read: Callable[[str, object, str], T]  # takes the term's name, the user's value and the sale's currency
    write: Callable[[T, str], object] = lambda value, currency: value
    metavar: str | None = "X"  # its placeholder on the command line; None if it cannot be typed there
    schema: Mapping[str, Any] = field(default_factory=lambda: NUMBER_SCHEMA)  # its JSON Schema on the commands topic


def read_currency(value: object) -> str:
    code = value.strip().upper() if isinstance(value, str) else ""
    if not is_currency(code):
        raise InvalidInput(f"currency must be an ISO 4217 code such as USD, JPY or KWD, not {shown(value)}")
    return code


def _check_range(name: str, value: object, currency: str, least: int) -> None:
    amount = fields.number(name, value)
    if not least <= to_minor(amount, currency) <= limits.MINOR_UNITS:
        low, high = to_decimal(least, currency), to_decimal(limits.MINOR_UNITS, currency)
        raise InvalidInput(f"{name} must be from {low} to {high:,} {currency}, not {amount}")


# Bounds are rounded inwards, so that no offer can fall outside what the seller wrote.
def _read_lower_bound(name: str, value: object, currency: str) -> int:
    _check_range(name, value, currency, least=0)
    return max(1, math.ceil(to_minor(fields.number(name, value), currency)))


def _read_upper_bound(name: str, value: object, currency: str) -> int:
    _check_range(name, value, currency, least=1)
    return math.floor(to_minor(fields.number(name, value), currency))


def read_price(name: str, value: object, currency: str) -> int:
    minor = _read_upper_bound(name, value, currency)
    if minor != to_minor(fields.number(name, value), currency):
        raise InvalidInput(f"{name}: {value} has more decimals than {currency}, which has {decimals(currency)}")
    return minor


def _read_amount(name: str, value: object, currency: str) -> int:
    return 0 if fields.number(name, value) == 0 else read_price(name, value, currency)


def write_price(minor: int, currency: str) -> str:
    return str(to_decimal(minor, currency))


def _read_prices(name: str, value: object, currency: str) -> tuple[int, ...]:
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        raise InvalidInput(f"{name} must be a list of prices, not {shown(value)}")
    prices = list(value)
    if not 0 < len(prices) <= limits.LADDER_RUNGS:
        raise InvalidInput(f"{name} must hold 1 to {limits.LADDER_RUNGS:,} prices, not {len(prices):,}")
    return tuple(sorted({read_price(name, price, currency) for price in prices}))


def _write_seconds(ms: int, currency: str) -> float:
    return ms / 1000


def whole_number(low: int, high: int) -> Kind[int]:
    return Kind(int, lambda name, value, _: fields.whole(name, value, low, high), metavar="N")


def real_number(low: float, high: float) -> Kind[float]:
    return Kind(float, lambda name, value, _: fields.real(name, value, low, high))


def one_of(*allowed: str) -> Kind[str]:
    return Kind(
        str, lambda name, value, _: fields.choice(name, value, allowed), metavar="NAME", schema={"enum": list(allowed)}
    )


PRICE: Kind[int] = Kind(int, read_price, write_price, "PRICE")
PRICE_OR_ZERO: Kind[int] = Kind(int, _read_amount, write_price, "PRICE")
LOWER_BOUND: Kind[int] = Kind(int, _read_lower_bound, write_price, "PRICE")
UPPER_BOUND: Kind[int] = Kind(int, _read_upper_bound, write_price, "PRICE")
PRICE_LIST: Kind[tuple[int, ...]] = Kind(
    tuple[int, ...],
    _read_prices,
    lambda prices, currency: [write_price(price, currency) for price in prices],
    "LIST",
    {"type": "array", "items": NUMBER_SCHEMA},
)
CURRENCY: Kind[str] = Kind(
    str,
    lambda _, value, __: read_currency(value),
    metavar="CODE",
    schema={"type": "string", "description": "An ISO 4217 code."},
)
POLICY: Kind[str] = Kind(  # which names there are is checked when the policy is loaded
    str,
    lambda name, value, _: fields.identifier(name, value).strip().lower(),
    metavar="NAME",
    schema={"type": "string", "description": "The name of a policy that the workers have."},
)
FLAG: Kind[bool] = Kind(bool, lambda name, value, _: fields.flag(name, value), schema={"type": "boolean"})
DURATION: Kind[int] = Kind(
    int,
    lambda name, value, _: round(1000 * fields.real(name, value, 0.001, limits.WINDOW_SECONDS)),
    _write_seconds,
    "DURATION",
)
MOMENT: Kind[int] = Kind(
    int,
    lambda name, value, _: fields.moment_ms(name, value),
    _write_seconds,
    "TIME",
    NUMBER_SCHEMA | {"description": "RFC 3339 with a zone, or seconds since 1970."},
)
