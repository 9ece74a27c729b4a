"""The kinds of value that a term can have: how each is read from a user, and written back."""

import json
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, Generic, NamedTuple, TypeVar

from sellthrough.errors import InvalidInput, shown
from sellthrough.sale import fields, limits
from sellthrough.sale.money import decimals, is_currency, to_decimal, to_minor

T = TypeVar("T")
NUMBER_SCHEMA = {"type": ["number", "string"]}


class Wire(NamedTuple):
    """A type in the published Avro and Protobuf schemas."""

    avro: Any
    proto: str


# Money is decimal text, since currencies differ in their decimals. Choices are text too, so that a new one breaks
# no reader.
TEXT, WHOLE, REAL = Wire("string", "string"), Wire("long", "int64"), Wire("double", "double")
BOOLEAN, TEXTS = Wire("boolean", "bool"), Wire({"type": "array", "items": "string"}, "repeated string")
TIMESTAMP = Wire({"type": "long", "logicalType": "timestamp-millis"}, "google.protobuf.Timestamp")


@dataclass(frozen=True, eq=False)
class Kind(Generic[T]):
    """A type of value that terms can have, such as a price or a duration: how it is read, stored and written."""

    read: Callable[[str, object, str], T]  # takes the term's name, the user's value and the sale's currency
    metavar: str | None  # its placeholder on the command line; None if it cannot be typed there
    wire: Wire
    status_type: str  # in a sale's status, as Python text
    keyword_type: str = "Number"  # as a keyword argument, likewise
    write: Callable[[T, str], object] = lambda value, currency: value
    schema: Mapping[str, Any] = field(default_factory=lambda: NUMBER_SCHEMA)  # its JSON Schema on the commands topic
    suffix: str = ""  # of its terms' attributes in `Terms`
    example: str = ""


def read_currency(value: object) -> str:
    code = value.strip().upper() if isinstance(value, str) else ""
    if not is_currency(code):
        raise InvalidInput(f"currency must be an ISO 4217 code such as USD, JPY or KWD, not {shown(value)}")
    return code


def _unrounded_minor(name: str, value: object, currency: str, least: int) -> int | Fraction:
    amount = fields.number(name, value)
    if not least <= (minor := to_minor(amount, currency)) <= limits.MINOR_UNITS:
        low, high = to_decimal(least, currency), to_decimal(limits.MINOR_UNITS, currency)
        raise InvalidInput(f"{name} must be from {low} to {high:,} {currency}, not {amount}")
    return minor


# Bounds are rounded inwards, so that no offer can fall outside what the seller wrote.
def _read_lower_bound(name: str, value: object, currency: str) -> int:
    return max(1, math.ceil(_unrounded_minor(name, value, currency, least=0)))


def _read_upper_bound(name: str, value: object, currency: str) -> int:
    return math.floor(_unrounded_minor(name, value, currency, least=1))


def read_price(name: str, value: object, currency: str) -> int:
    if not isinstance(minor := _unrounded_minor(name, value, currency, least=1), int):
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


def whole_number(low: int, high: int = limits.COUNT) -> Kind[int]:
    return Kind(lambda name, value, _: fields.whole(name, value, low, high), "N", WHOLE, "int")


def real_number(low: float, high: float) -> Kind[float]:
    return Kind(lambda name, value, _: fields.real(name, value, low, high), "X", REAL, "float")


def one_of(*allowed: str) -> Kind[str]:
    literal, schema = f"Literal{json.dumps(allowed)}", {"enum": list(allowed)}
    return Kind(lambda name, value, _: fields.choice(name, value, allowed), "NAME", TEXT, "str", literal, schema=schema)


PRICE: Kind[int] = Kind(read_price, "PRICE", TEXT, "str", write=write_price)
PRICE_OR_ZERO = replace(PRICE, read=_read_amount)
LOWER_BOUND = replace(PRICE, read=_read_lower_bound)
UPPER_BOUND = replace(PRICE, read=_read_upper_bound)
# fmt: off
PRICE_LIST: Kind[tuple[int, ...]] = Kind(
    _read_prices, "LIST", TEXTS, "list[str]", "Iterable[Number]", example="19.99,24.99,29.99",
    write=lambda prices, currency: [write_price(price, currency) for price in prices],
    schema={"type": "array", "items": NUMBER_SCHEMA},
)
CURRENCY: Kind[str] = Kind(
    lambda _, value, __: read_currency(value), "CODE", TEXT, "str", "str",
    schema={"type": "string", "description": "An ISO 4217 code."},
)
POLICY: Kind[str] = Kind(  # which names there are is checked when the policy is loaded
    lambda name, value, _: fields.identifier(name, value).strip().lower(), "NAME", TEXT, "str", "str | type[Policy]",
    schema={"type": "string", "description": "The name of a policy that the workers have."},
)
FLAG: Kind[bool] = Kind(
    lambda name, value, _: fields.flag(name, value), "X", BOOLEAN, "bool", "bool | np.bool_", schema={"type": "boolean"}
)
DURATION: Kind[int] = Kind(
    lambda name, value, _: round(1000 * fields.real(name, value, 0.001, limits.WINDOW_SECONDS)),
    "DURATION", REAL, "float", "Duration", write=lambda ms, _: ms / 1000, suffix="_ms", example="90s, 10m or 14d",
)
MOMENT: Kind[int] = Kind(
    lambda name, value, _: fields.moment_ms(name, value),
    "TIME", TIMESTAMP, "str", "Moment", write=DURATION.write, suffix="_ms", example="2030-01-31T18:00:00Z",
    schema=NUMBER_SCHEMA | {"description": "RFC 3339 with a zone, or seconds since 1970."},
)
# fmt: on
