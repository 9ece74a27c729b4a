"""Flags for reading a user's file and for choosing part of some traffic."""

from dataclasses import dataclass
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import typer

from sellthrough.analysis.files.catalogue import CatalogueFile
from sellthrough.analysis.files.shop_log import MEANINGS, ROLES
from sellthrough.analysis.files.text import Reading
from sellthrough.analysis.replay.selection import Selection
from sellthrough.cli import terminal
from sellthrough.errors import InvalidInput, shown
from sellthrough.sale import fields

LOG_ONLY = ("event", "day_first")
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
        typer.Option(metavar="ROLE=NAME", help=f"Name a column: value in --values; in a log, {', '.join(ROLES)}."),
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
) -> Reading:
    events = {kind: fields.choice("--event", meaning, MEANINGS) for kind, meaning in _pairs("--event", event).items()}
    mark = None if decimal is None else fields.choice("--decimal", decimal, (".", ","))
    return Reading(_pairs("--column", column), events, encoding, mark, day_first, terminal.warn)


@dataclass(frozen=True)
class FromFile:
    """What `--from` and the flags that go with it ask for."""

    file: CatalogueFile
    dry_run: bool
    again: str | None


def _time_zone(name: str) -> tzinfo:
    try:
        return UTC if name.upper() == "UTC" else ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InvalidInput(f"--time-zone must be a name such as Europe/Berlin or UTC, not {shown(name)}") from None


def from_file(
    path: Annotated[
        Path | None, typer.Option("--from", metavar="FILE", help="A CSV file with a row for each product.")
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
    time_zone: Annotated[
        str | None, typer.Option(metavar="NAME", help="For the file's times that have none, such as Europe/Berlin.")
    ] = None,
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
            "--encoding": encoding,
            "--decimal": decimal,
            "--day-first" if day_first else "--month-first": day_first,
        }
        if stray := [flag for flag, value in given.items() if value is not None]:
            raise InvalidInput(f"{stray[0]} needs --from FILE")
        return None
    if again is not None and (not again.strip() or again.startswith("--")):  # it would have swallowed --dry-run
        raise InvalidInput(f"--again needs a name for this time, such as a date, not {shown(again)}")
    zone = None if time_zone is None else _time_zone(time_zone)
    file = CatalogueFile(path, reading(column, None, encoding, decimal, day_first), tuple(ignore_column or ()), zone)
    return FromFile(file, dry_run, again)


def selection(
    product: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="This product alone. Repeat it for more.")
    ] = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help="From then, such as 2030-01-31T18:00:00Z.")] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Up to then.")] = None,
) -> Selection:
    since_ms = Selection.since_ms if since is None else fields.moment_ms("--since", since)
    until_ms = Selection.until_ms if until is None else fields.moment_ms("--until", until)
    if since_ms >= until_ms:
        raise InvalidInput("--since must be before --until")
    return Selection(frozenset(product or ()), since_ms, until_ms)
