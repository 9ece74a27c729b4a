"""Times are whole milliseconds since 1970 inside, and RFC 3339 in UTC outside."""

import time
from datetime import UTC, datetime, timedelta
from functools import lru_cache

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def wall_ms() -> int:
    return time.time_ns() // 1_000_000


@lru_cache(maxsize=256)
def to_datetime(ms: int) -> datetime:
    return _EPOCH + timedelta(milliseconds=ms)


def to_ms(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(milliseconds=1)


def rfc3339(ms: int) -> str:
    return to_datetime(ms).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def time_unit(seconds: float) -> tuple[str, int]:
    """The largest unit that fits twice into so many seconds, and its own seconds."""
    units = (("day", 86_400), ("hour", 3_600), ("minute", 60))
    return next((unit for unit in units if seconds >= 2 * unit[1]), ("second", 1))


def duration_text(seconds: float) -> str:
    """For people to read.

    >>> duration_text(1), duration_text(1_000), duration_text(30 * 86_400)
    ('1 second', '16.7 minutes', '30 days')
    """
    name, unit_s = time_unit(seconds)
    return f"{seconds / unit_s:,.{3 if seconds < 1 else 1}f}".rstrip("0").rstrip(".") + f" {name}{'s' * (seconds != 1)}"
