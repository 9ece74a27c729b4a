"""Flags for reading a user's file and for choosing part of some traffic."""

from typing import Annotated

import typer

from sellthrough.analysis.files.shop_log import MEANINGS, ROLES
from sellthrough.analysis.files.text import Reading
from sellthrough.analysis.replay.selection import Selection
from sellthrough.cli import terminal
from sellthrough.errors import InvalidInput, shown
from sellthrough.sale import fields

LOG_ONLY = ("event", "day_first")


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
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="The file's encoding. [default: detected]")
    ] = None,
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help="Its decimal mark. [default: detected]")] = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="How to read 01/02/2030. [default: detected]")
    ] = None,
) -> Reading:
    events = {kind: fields.choice("--event", meaning, MEANINGS) for kind, meaning in _pairs("--event", event).items()}
    mark = None if decimal is None else fields.choice("--decimal", decimal, (".", ","))
    return Reading(_pairs("--column", column), events, encoding, mark, day_first, terminal.warn)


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
