"""Flags for choosing part of some traffic."""

from typing import Annotated

import typer

from sellthrough.analysis.files.typed import typed_limit_of_time
from sellthrough.analysis.replay.selection import Selection
from sellthrough.errors import InvalidInput


def selection(
    product: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="This product alone. Repeat it for more.")
    ] = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help="From then, such as 2030-01-31T18:00:00Z.")] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Up to then.")] = None,
) -> Selection:
    since_ms = Selection.since_ms if since is None else typed_limit_of_time("--since", since)
    until_ms = Selection.until_ms if until is None else typed_limit_of_time("--until", until)
    if since_ms >= until_ms:
        raise InvalidInput("--since must be before --until")
    return Selection(frozenset(product or ()), since_ms, until_ms)
