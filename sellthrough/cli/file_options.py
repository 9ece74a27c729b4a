"""Flags for reading a user's file."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from sellthrough.analysis.files.logs.names import MEANINGS, ROLES
from sellthrough.analysis.files.text import CatalogueFile, Reading
from sellthrough.cli.warning import warn
from sellthrough.errors import InvalidInput, shown
from sellthrough.sale import fields

LOG_ONLY = ("event", "day_first", "time_zone", "rows_are", "in_cents")
_ROWS_ARE = {"views": "arrival", "orders": "buy"}
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="Of a workbook. [default: the one that fits best]")]
TimeZone = Annotated[
    str | None, typer.Option(metavar="NAME", help="For the file's times that have none, such as Europe/Berlin.")
]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="The file's encoding. [default: detected]")]
DecimalMark = Annotated[str | None, typer.Option(metavar="MARK", help="Its decimal mark. [default: detected]")]
DayFirst = Annotated[
    bool | None, typer.Option("--day-first/--month-first", help="How to read 01/02/2030. [default: detected]")
]


def _pairs(flag: str, given: list[str] | None) -> dict[str, str]:
    for pair in given or ():
        if "=" not in pair:
            raise InvalidInput(f"{flag} takes a pair joined by '=', not {shown(pair)}")
    return {left.strip().lower(): right.strip() for left, _, right in (pair.partition("=") for pair in given or ())}


def reading(
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=NAME", help=f"A column, by name or number: value in --values; in a log, {', '.join(ROLES)}."
        ),
    ] = None,
    event: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TYPE=MEANING",
            help=f"Map a log's event type to {', '.join(MEANINGS[: MEANINGS.index('ignore') + 1])}.",
        ),
    ] = None,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    day_first: DayFirst = None,
    sheet: Sheet = None,
    time_zone: TimeZone = None,
    rows_are: Annotated[
        str | None, typer.Option(metavar="KIND", help="views or orders: rows with no known event type.")
    ] = None,
    in_cents: Annotated[bool, typer.Option("--in-cents", help="Its amounts are in minor units.")] = False,
) -> Reading:
    events = {kind: fields.choice("--event", meaning, MEANINGS) for kind, meaning in _pairs("--event", event).items()}
    mark = None if decimal is None else fields.choice("--decimal", decimal, (".", ","))
    zone = None if time_zone is None else _time_zone(time_zone)
    meaning = None if rows_are is None else _ROWS_ARE[fields.choice("--rows-are", rows_are, tuple(_ROWS_ARE))]
    columns = _pairs("--column", column)
    return Reading(
        columns,
        events,
        encoding,
        mark,
        day_first,
        warn,
        sheet=sheet,
        time_zone=zone,
        rows_are=meaning,
        in_cents=in_cents,
    )


@dataclass(frozen=True)
class FromFile:
    """What `--from` and the flags that go with it ask for."""

    file: CatalogueFile
    dry_run: bool
    again: str | None


def _time_zone(name: str) -> tzinfo:
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(name)
    from sellthrough.analysis.files.dates import zone_named  # with dateutil, which is slow to load

    if zone := zone_named(name):
        return zone
    raise InvalidInput(f"--time-zone must be a name such as Europe/Berlin or UTC, not {shown(name)}")


def from_file(
    path: Annotated[
        Path | None, typer.Option("--from", metavar="FILE", help="A CSV file or workbook with a row for each product.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check the file, and send nothing.")] = False,
    again: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Reopen closed sales, or add the same stock again: once for each NAME, such as a date."
        ),
    ] = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="ROLE=NAME", help="Name the file's column for product_id or a term.")
    ] = None,
    ignore_column: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Leave this column out. Repeat it for more.")
    ] = None,
    time_zone: TimeZone = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    day_first: DayFirst = None,
) -> FromFile | None:
    if path is None:
        given = {
            "--dry-run": dry_run or None,
            "--again": again,
            "--column": column or None,
            "--ignore-column": ignore_column or None,
            "--time-zone": time_zone,
            "--sheet": sheet,
            "--encoding": encoding,
            "--decimal": decimal,
            "--day-first" if day_first else "--month-first": day_first,
        }
        if stray := [flag for flag, value in given.items() if value is not None]:
            raise InvalidInput(f"{stray[0]} needs --from FILE")
        return None
    if again is not None and (not again.strip() or again.startswith("--")):  # it would have swallowed --dry-run
        raise InvalidInput(f"--again needs a name for this time, such as a date, not {shown(again)}")
    how = reading(column, None, encoding, decimal, day_first, sheet, time_zone)
    file = CatalogueFile(path, how, tuple(ignore_column or ()))
    return FromFile(file, dry_run, again)
