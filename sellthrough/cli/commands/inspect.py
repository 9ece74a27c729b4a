"""inspect: how a file is read."""

import json
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

import typer

from sellthrough.analysis.files.text import Reading
from sellthrough.analysis.replay.inspection import inspect_file
from sellthrough.analysis.replay.selection import Selection
from sellthrough.cli import file_options, selection_options, terminal
from sellthrough.cli.options import Json, flags_of
from sellthrough.errors import printable
from sellthrough.sale.terms.kinds import read_currency

UNUSED_SHOWN = 30


def _show(file: Path, understood: dict[str, Any]) -> None:
    console = terminal.console()
    print(printable(f"{file}: {understood['format']}"), end="\n\n")
    if understood["columns"]:
        console.print(terminal.table(["role", "column"], understood["columns"].items(), left=2))
        unused = understood["unused_columns"]
        more = f" and {len(unused) - UNUSED_SHOWN:,} more" if len(unused) > UNUSED_SHOWN else ""
        print(printable(f"not used: {', '.join(unused[:UNUSED_SHOWN]) or 'none'}{more}"), end="\n\n")
    revenue = ", ".join(f"{Decimal(amount):,} {currency}" for currency, amount in understood["revenue"].items())
    zone = f" (times without a zone were taken as {understood['time_zone']})" if understood["time_zone"] else ""
    figures = {name: f"{understood[name]:,}" for name in ("products", "views", "orders", "refunds")} | {
        "items": f"{understood['items']:,}" + (", after refunds" if understood["refunds"] else ""),
        "revenue": revenue or "none",
        "time": f"{understood['from']} to {understood['to']}{zone}" if understood["from"] else "none",
        "left out": f"{understood['left_out']:,}",
    }
    for name, text in figures.items():
        print(f"{name:<9} {text}")
    for reason in understood["left_out_reasons"]:
        print(printable(f"  {reason['rows']:,}, first at {reason['first']}: {reason['reason']}"))
    for note in understood["notes"]:
        print(printable(f"note: {note}"))


@flags_of(file_options.reading)
@flags_of(selection_options.selection)
def inspect(
    file: Annotated[Path, typer.Argument(help="A shop's log, an export of orders, a dump of topics or a recording.")],
    reading: Reading,
    selection: Selection,
    currency: Annotated[
        str | None, typer.Option(metavar="CODE", help="Of amounts that name none. [default: USD]")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show how a file is read: its columns, its views, orders and revenue, and what is left out."""
    with terminal.progress("reading", 1) as advance:
        reading = replace(reading, advance=advance, currency=currency and read_currency(currency))
        understood = inspect_file(file, selection, reading)
    if as_json:
        print(json.dumps(understood, indent=2))
    else:
        _show(file, understood)
