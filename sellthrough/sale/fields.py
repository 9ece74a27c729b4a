"""Readers for single values that users supply. Each refusal names the field."""

import numbers
from contextlib import suppress
from datetime import datetime
from decimal import Decimal, InvalidOperation

from sellthrough.errors import InvalidInput, shown
from sellthrough.sale import limits


def plain_if_numpy_bool(value: object) -> object:
    if type(value).__module__ != "numpy":
        return value
    import numpy as np

    return bool(value) if isinstance(value, np.bool_) else value


def seconds_of_numpy_duration(value: object) -> float | str | None:
    """None for any other value. One in months or years has no fixed length, and is returned as text."""
    if type(value).__module__ != "numpy":
        return None
    import numpy as np

    if not isinstance(value, np.timedelta64):
        return None
    unit = np.datetime_data(value.dtype)[0]
    return str(value) if unit in ("Y", "M") else float(value / np.timedelta64(1, "s"))


def identifier(name: str, value: object) -> str:
    """An id: a string, or an integer read as its digits."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        value = str(value)
    if value is None:
        raise InvalidInput(f"{name} is missing")
    if not isinstance(value, str):
        raise InvalidInput(f"{name} must be a string or an integer, not {shown(value)}")
    if not 0 < len(value) <= limits.ID_CHARS:
        raise InvalidInput(f"{name} must have 1 to {limits.ID_CHARS} characters, not {len(value)}")
    try:
        value.encode()
    except UnicodeEncodeError:
        raise InvalidInput(f"{name} is not valid Unicode: {shown(value)}") from None
    return str(value)


def number(name: str, value: object) -> Decimal:
    """A finite number, from a number or its text. A float is read as it prints: 29.9 is 29.9."""
    try:
        if isinstance(value, bool) or not isinstance(value, str | Decimal | numbers.Real):
            raise InvalidOperation
        exact = Decimal(str(value))
    except (InvalidOperation, ValueError):
        raise InvalidInput(f"{name} must be a number, not {shown(value)}") from None
    if not exact.is_finite():
        raise InvalidInput(f"{name} must be a finite number, not {exact}")
    if abs(exact.adjusted()) > 30 or len(exact.as_tuple().digits) > 100:
        raise InvalidInput(f"{name} is out of range: {shown(value)}")
    return exact


def whole(name: str, value: object, low: int, high: int) -> int:
    exact = number(name, value)
    if exact != int(exact) or not low <= exact <= high:
        raise InvalidInput(f"{name} must be a whole number from {low:,} to {high:,}, not {exact}")
    return int(exact)


def real(name: str, value: object, low: float, high: float) -> float:
    rounded = float(number(name, value))
    if not low <= rounded <= high:
        raise InvalidInput(f"{name} must be from {low:,} to {high:,}, not {rounded:g}")
    return rounded


def moment_ms(name: str, value: object) -> int:
    """From seconds since 1970, or from a `datetime` or RFC 3339 text that has a time zone."""
    if isinstance(value, str) and ":" in value:
        with suppress(ValueError):
            value = datetime.fromisoformat(value.strip().upper())
    with suppress(InvalidInput):
        seconds = value.timestamp() if isinstance(value, datetime) and value.tzinfo else value
        return round(1000 * real(name, seconds, 0, limits.LATEST_SECONDS))
    raise InvalidInput(
        f"{name} must be a time with a zone, such as 2030-01-31T18:00:00Z, or seconds since 1970, "
        f"not {shown(str(value))}"
    )


def flag(name: str, value: object) -> bool:
    if not isinstance(plain_if_numpy_bool(value), bool):
        raise InvalidInput(f"{name} must be true or false, not {shown(value)}")
    return bool(value)


def choice(name: str, value: object, allowed: tuple[str, ...]) -> str:
    """One of `allowed`, in any letter case."""
    if value is None:
        raise InvalidInput(f"{name} is missing; use one of {', '.join(allowed)}")
    if not isinstance(value, str) or value.strip().lower() not in allowed:
        raise InvalidInput(f"{name} must be one of {', '.join(allowed)}, not {shown(value)}")
    return value.strip().lower()
