"""Terms in the forms that programs and people have at hand, made into those that a command stores.

This is done before a command is journaled, so a sale's own rules, and what they said of older commands, stay the same.
"""

import re
from collections.abc import Callable, Mapping
from datetime import timedelta
from decimal import Decimal

from sellthrough.sale.fields import plain_if_numpy_bool, seconds_of_numpy_duration
from sellthrough.sale.terms.kinds import DURATION
from sellthrough.sale.terms.policy_options import OPTIONS, options_text
from sellthrough.sale.terms.reading import TERMS

_UNITS = {
    "ms|millis|milliseconds?": Decimal("0.001"),
    "s|secs?|seconds?": Decimal(1),
    "m|mins?|minutes?": Decimal(60),
    "h|hrs?|hours?": Decimal(3_600),
    "d|days?": Decimal(86_400),
    "w|weeks?": Decimal(7 * 86_400),
}
_PART = re.compile(r"\s*([0-9]{1,12}(?:\.[0-9]{1,9})?)\s*([a-z]+)\s*", re.IGNORECASE)


def in_seconds(value: object) -> object:
    """A duration with units, as its seconds. Anything else is left to be read, or refused, as a number.

    >>> [in_seconds(it) for it in ("5m", "1h 30min", "30 days", timedelta(seconds=1.5), "90", "5x")]
    ['300', '5400', '2592000', 1.5, '90', '5x']
    """
    if (from_numpy := seconds_of_numpy_duration(value)) is not None:
        return from_numpy
    if isinstance(value, timedelta):
        return value.total_seconds()
    if not isinstance(value, str) or not 0 < len(value) < 100 or _PART.sub("", value):
        return value
    seconds = Decimal(0)
    for count, unit in _PART.findall(value):
        size = next((size for names, size in _UNITS.items() if re.fullmatch(names, unit, re.IGNORECASE)), None)
        if size is None or unit == "M":  # which may be months
            return value
        seconds += Decimal(count) * size
    return f"{seconds.normalize():f}"


def plain_terms(given: Mapping[str, object]) -> dict[str, object]:
    converters: dict[object, Callable[[object], object]] = {DURATION: in_seconds, OPTIONS: options_text}
    plain = {name: plain_if_numpy_bool(value) for name, value in given.items()}
    for name in plain.keys() & TERMS.keys():
        if convert := converters.get(TERMS[name].kind):
            plain[name] = convert(plain[name])
    return plain
