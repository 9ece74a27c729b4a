"""Tables for the terminal. Users' text is shown as text, never as markup or control codes."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console, RenderableType
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from sellthrough.analysis.reports.report import Section
from sellthrough.errors import printable


def listed(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{counts[name]:,} {name}" for name in sorted(counts, key=lambda name: -counts[name])) or "none"


def console() -> Console:
    """When piped, it is wide enough that no cell wraps."""
    output = Console(highlight=False, markup=False, emoji=False)
    if not output.is_terminal:
        output.width = 2_000
    return output


def table(headers: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> Table:
    """The first `left` columns are aligned left, and the figures after them right."""
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, header in enumerate(headers):
        grid.add_column(Text(header), justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        grid.add_row(*map(_cell, row))
    return grid


def _cell(value: object) -> RenderableType:
    if isinstance(value, Text):
        return value
    return Text("-" if value is None else f"{value:,}" if isinstance(value, int) else printable(str(value)))


@contextmanager
def progress(label: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """A bar on standard error, if that is a terminal. Yields the function that advances it."""
    errors = Console(stderr=True)
    with Progress(console=errors, transient=True, disable=not errors.is_terminal, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda amount: bar.advance(task, amount)


def present(title: str, document: object, sections: Sequence[Section], as_json: bool, report: Path | None) -> None:
    if as_json:
        print(json.dumps(document, indent=2))
    else:
        for section in sections:
            print(printable(section.title), end="\n\n")
            if section.rows:
                console().print(table(section.headers, section.rows), "")
            if section.prices:
                console().print(table(section.prices.headers, section.prices.rows), "")
            assumed = [f"{name}: {text}." for name, text in section.assumed]
            for lines in (section.notes, assumed, [section.verdict]):
                if any(lines):
                    print(*map(printable, lines), "", sep="\n")
    if report:
        from sellthrough.analysis.reports.pages import page

        report.write_text(page(title, sections), "utf-8")
        print(f"wrote {printable(str(report))}", file=sys.stderr)


def sales_table(sales: Sequence[Mapping[str, Any]]) -> Table:
    """Carts, reserved items and returns get a column only where a sale has some."""
    counts = [key for key in ("carts", "reserved", "returned") if any(sale[key] for sale in sales)]
    return table(
        ["product", "status", "policy", "sold", "left", "held", *counts, "offers", "price", "revenue"],
        (
            [
                *(sale[key] for key in ("product_id", "status", "policy", "sold", "stock_remaining", "held", *counts)),
                sale["offers"].get("offered", 0),
                sale["last_price"],
                f"{sale['revenue']} {sale['currency']}",
            ]
            for sale in sales
        ),
        left=3,
    )
