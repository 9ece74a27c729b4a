"""Exact money. Inside the product an amount is a whole number of its currency's minor units."""

from decimal import Decimal
from fractions import Fraction
from functools import cache, lru_cache

# ISO 4217 has withdrawn these, but stored sales may be in them. Add to this when raising the pin of `iso4217`.
_WITHDRAWN = {"ANG": 2, "BGN": 2}


@cache
def _decimals_by_code() -> dict[str, int]:
    """ISO's table, and not CLDR's, which gives the decimals that are displayed: none for forints, for example."""
    from iso4217 import Currency

    return _WITHDRAWN | {currency.code: currency.exponent for currency in Currency if currency.exponent is not None}


def is_currency(code: str) -> bool:
    return code in _decimals_by_code()


def decimals(currency: str) -> int:
    return _decimals_by_code()[currency]


@cache
def minor_per_major(currency: str) -> int:
    """100 for dollars, 1 for yen."""
    return int(10 ** decimals(currency))


def to_minor(amount: Decimal, currency: str) -> int | Fraction:
    """The amount in minor units, unrounded: the caller knows which way is safe."""
    numerator, denominator = amount.as_integer_ratio()
    minor = numerator * minor_per_major(currency)
    return Fraction(minor, denominator) if minor % denominator else minor // denominator  # a Fraction is slow to make


@lru_cache(maxsize=16_384)
def to_decimal(minor: int, currency: str) -> Decimal:
    """The amount in major units. It is built from text, so the caller's decimal context cannot round it.

    >>> to_decimal(1999, "USD"), to_decimal(1999, "JPY"), to_decimal(1990, "KWD")
    (Decimal('19.99'), Decimal('1999'), Decimal('1.990'))
    """
    return Decimal(f"{minor}E-{decimals(currency)}")


def amount_text(minor: int, currency: str) -> str:
    """For people to read.

    >>> amount_text(123456, "USD")
    '1,234.56 USD'
    """
    return f"{to_decimal(minor, currency):,} {currency}"
