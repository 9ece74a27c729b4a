"""Dates and times as people write them. What one cell leaves open, the rest of its column must settle."""

import re
import warnings
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from functools import lru_cache
from zoneinfo import ZoneInfo

from dateutil import parser

from sellthrough.analysis.files.amounts import Column
from sellthrough.errors import InvalidInput, shown
from sellthrough.sale.limits import LATEST_SECONDS
from sellthrough.sale.times import to_datetime, to_ms

LONGEST_TIME = 100  # in characters
_LATEST_YEAR = to_datetime(1_000 * int(LATEST_SECONDS)).year - 10
_EXCEL_1970 = 25_569
_SPREADSHEET_DAYS = re.compile(r"[3-5]\d{4}(?:[.,]\d+)?")
_DAY_AND_MONTH = re.compile(r"(?:[A-Za-z]+,? )?(\d{1,2})([./-])(\d{1,2})\2\d{2,4}(?!\d)")
_WITHOUT_MARKS = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)(?:[ _-]?(\d{4}(?:\d\d)?)|(\d{6})(\d{3}))?(?:[.,]0+)?")
_DAY = "(0[1-9]|[12][0-9]|3[01])"
_DIGITS_AS_DATES = {
    re.compile(rf"(20\d\d)(0[1-9]|1[0-2]){_DAY}([01]\d|2[0-3])"): r"\1-\2-\3 \4:00",
    re.compile(rf"{_DAY}{_DAY}(20\d\d)(?:([0-2]\d)([0-5]\d)([0-5]\d)?)?"): r"\1/\2/\3 \4:\5:\6",
    re.compile(rf"\d\d(?:0[1-9]|1[0-2]){_DAY}|{_DAY}{_DAY}\d\d"): None,
}
_TIME_OF_DAY = re.compile(r"\d{1,2}(?:[:h]\d\d(?::\d\d(?:[.,]\d+)?)?|\.\d\d\.\d\d| ?(?=[ap]\.?m))(?![\d./])", re.I)
_MIDNIGHT = re.compile(r"[ T]0?0:00(?::00(?:\.0+)?)?$")
_OFFSET = re.compile(r"(?:\s*(?:UTC|GMT)\s*|(?<=\d)\s+)([+-])(\d{1,2})(?::?(\d\d))?(?:\s+[A-Z]{3,5})?$", re.I)
_ZONE_NAME = re.compile(r"(?:\s+|(?<=\d))\[?([A-Za-z_]+(?:/[\w+-]+)+|(?<![A-Za-z])[A-Za-z]{3,4})\]?$")
# Hours ahead of UTC. Names that several zones share, such as CST, BST and IST, are left to be refused.
_HOURS_AHEAD = {"UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3}
_HOURS_AHEAD |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "MSK": 3, "JST": 9}
_HOURS_AHEAD |= {"KST": 9, "HKT": 8, "SGT": 8, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}


def zone_named(name: str) -> tzinfo | None:
    """From a name such as Europe/Berlin, CET or GMT+1."""
    if match := _OFFSET.fullmatch(name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(offset if match[1] == "+" else -offset) if offset < timedelta(days=1) else None
    if name.upper() in _HOURS_AHEAD:
        return timezone(timedelta(hours=_HOURS_AHEAD[name.upper()]))
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(name) if "/" in name else None
    return None


def zone_in_heading(heading: str) -> tzinfo | None:
    """
    >>> str(zone_in_heading("Time (GMT+1)")), str(zone_in_heading("time_utc")), zone_in_heading("Time (local)")
    ('UTC+01:00', 'UTC', None)
    """
    note = re.search(r"[(\[]([^(\[]*)[)\]]\s*$|[_ ](utc|gmt)$", heading, re.IGNORECASE)
    return zone_named((note[1] or note[2] or "").strip()) if note else None


def _split_zone(text: str) -> tuple[str, tzinfo | None]:
    """dateutil takes GMT+1 for an hour behind, as POSIX does, so zones in words never reach it."""
    text = re.sub(r"\s*\([A-Za-z][^()]*\)$", "", text) if re.search(r"[+-]\d\d:?\d\d\s*\(", text) else text
    text = re.sub(
        r"(\d:\d\d) ([A-Z]{3}\S*) (\d{4})$", r"\1 \3 \2", text
    )  # as `date` and Java print it, the year is last
    if (match := _OFFSET.search(text)) and ":" in text[: match.start()]:
        return text[: match.start()], zone_named(f"UTC{match[1]}{match[2]}:{match[3] or '00'}")
    if (match := _ZONE_NAME.search(text)) and (zone := zone_named(match[1])):
        return text[: match.start()], zone
    return text, None


def date_with_time(date: str | None, time: str | None) -> str | None:
    """From two columns, of which either may have the whole.

    >>> date_with_time("2030-01-31 00:00:00", "6:05 PM"), date_with_time("20300131", "905")
    ('2030-01-31 6:05 PM', '20300131 09:05')
    """
    if not (date and time):
        return date or time
    day = _MIDNIGHT.sub("", date)
    is_clock, is_share_of_day = _TIME_OF_DAY.match(time), re.fullmatch(r"0(?:[.,]\d{3,}|[.,][27]?5)?", time)
    if not (is_clock or is_share_of_day or re.fullmatch(r"\d{1,6}|\d{1,2}\.\d\d", time)):
        return time
    if re.search(r"\d:\d\d|^\d{9}", day):
        return date
    if _SPREADSHEET_DAYS.fullmatch(day):
        if is_share_of_day:
            return day + time[1:]
        day = f"{to_datetime(round(float(day.replace(',', '.')) - _EXCEL_1970) * 86_400_000):%Y-%m-%d}"
    if is_share_of_day:
        time = f"{to_datetime(1_000 * round(86_400 * float(time.replace(',', '.')))):%H:%M:%S}"
    elif time.isdigit() and len(time) > 2:
        time = ":".join(re.findall("..", time.zfill(len(time) + len(time) % 2)))
    return f"{day} {time.replace('.', ':') if re.fullmatch(r'[0-9.]+', time) else time}"


def _day_is_first(cell: object) -> bool | None:
    match = _DAY_AND_MONTH.match(str(cell))
    if match and (int(match[1]) > 12 or match[2] == "."):
        return True
    return False if match and int(match[3]) > 12 else None


class Times:
    """To milliseconds. A time without a zone is taken to be in `zone`, or is refused if that is None.

    With `is_exact`, a time that comes twice or never as clocks change is refused too.
    """

    def __init__(self, column: Column, day_first: bool | None, zone: tzinfo | None, is_exact: bool = True) -> None:
        self._column, self._day_first, self._zone, self._is_exact = column, day_first, zone, is_exact
        self._order_is_sought = day_first is None
        self._are_days: bool | None = None
        self._fits_all: dict[re.Pattern[str], bool] = {}
        self.has_met_no_zone = False
        self.read = lru_cache(maxsize=4_096)(self._read)

    def _read(self, cell: str) -> int:
        text = self._with_marks(cell.removeprefix("'"))
        if compact := _WITHOUT_MARKS.fullmatch(text):
            text = f"{compact[1]}T{compact[2] or compact[3] or '00'}{f'.{compact[4]}' if compact[4] else ''}"
        elif re.fullmatch(r"[0-9]{1,19}([.,][0-9]{1,20})?", text):
            return self._counted(text)
        moment = self._moment(text, cell) if len(text) <= LONGEST_TIME else None
        if moment is None:
            raise InvalidInput(f"cannot read the time {shown(cell)}; write it like 2030-01-31T18:00:00Z")
        if moment.year < 1970 or moment.year > _LATEST_YEAR:
            raise InvalidInput(f"the time {shown(cell)} is {'before 1970' if moment.year < 1970 else 'too far ahead'}")
        return to_ms(moment if moment.tzinfo else self._in_zone(moment, cell))

    def _with_marks(self, text: str) -> str:
        """Digits are a count of seconds, unless all of their column fit one way of writing dates."""
        for pattern, marked in _DIGITS_AS_DATES.items() if text.isdigit() else ():
            if pattern.fullmatch(text) and not _WITHOUT_MARKS.fullmatch(text):
                if pattern not in self._fits_all:
                    self._fits_all[pattern] = all(pattern.fullmatch(str(other)) for other in self._column())
                if self._fits_all[pattern] and marked is None:
                    raise InvalidInput(f"the time {text} could be a date in several orders; write it like 2030-01-31")
                if self._fits_all[pattern] and marked:
                    return pattern.sub(marked, text).rstrip(": ")
        return text

    def _moment(self, text: str, cell: str) -> datetime | None:
        with suppress(ValueError):
            return datetime.fromisoformat(text)
        text, zone = _split_zone(text)
        try:
            moment: datetime | None = datetime.fromisoformat(text)
        except ValueError:
            moment = self._spelled(re.sub(r"(?<=/\d{4}):", " ", text), cell)  # a web server's 31/Jan/2030:18:00
        return moment.replace(tzinfo=zone) if moment and zone and not moment.tzinfo else moment

    def _in_zone(self, local: datetime, cell: str) -> datetime:
        if self._zone is None:
            raise InvalidInput("a time has no zone; give --time-zone, such as Europe/Berlin or UTC")
        self.has_met_no_zone = True
        moment = local.replace(tzinfo=self._zone)
        if self._is_exact and moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise InvalidInput(f"{shown(cell)} comes twice or never in {self._zone}, as clocks change; add its offset")
        return moment

    def _counted(self, cell: str) -> int:
        """A spreadsheet's days, or else seconds, milli-, micro- or nanoseconds since 1970, by size."""
        count = Decimal(cell.replace(",", "."))
        if self._are_days is None:
            self._are_days = all(_SPREADSHEET_DAYS.fullmatch(str(other)) for other in self._column())
        if self._are_days and _SPREADSHEET_DAYS.fullmatch(cell):  # whose fraction is rounded
            return to_ms(self._in_zone(to_datetime(1_000 * round((count - _EXCEL_1970) * 86_400)), cell))
        while count >= 10**11:
            count /= 1_000
        return round(1_000 * count)

    def _spelled(self, text: str, cell: str) -> datetime | None:
        day_first = False
        if match := _DAY_AND_MONTH.match(text):
            if self._order_is_sought:
                self._order_is_sought = False
                orders = (_day_is_first(self._with_marks(str(other))) for other in self._column())
                self._day_first = next((order for order in orders if order is not None), None)
            if self._day_first is None and int(match[1]) != int(match[3]):
                raise InvalidInput(
                    f"the time {shown(cell)} could be day or month first; give --day-first or --month-first"
                )
            day_first = bool(self._day_first)
            if int(match[3 if day_first else 1]) > 12:
                raise InvalidInput(f"the time {shown(cell)} has day and month the other way round from its column")
        if re.search(r":\d\d.*[A-Za-z]{3}\s*[+-]\d", text):  # a zone that is not known
            return None
        with suppress(ValueError, ArithmeticError, Warning), warnings.catch_warnings():
            warnings.simplefilter("error")  # dateutil only warns of a zone that it does not know
            # It also fills in what is missing, which two different defaults bring to light.
            one, other = (parser.parse(text, default=datetime(n, n, n), dayfirst=day_first) for n in (4, 8))
            if one == other:
                return one.astimezone(UTC) if one.tzinfo else one
        return None
