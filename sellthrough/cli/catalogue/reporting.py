"""Says what came of a catalogue's rows. Rows with the same message share a line."""

import json
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import groupby
from typing import get_args

from sellthrough.cli.catalogue.planning import Change, Status
from sellthrough.cli.warning import warn
from sellthrough.errors import printable, shown

_SPANS_IN_A_WARNING = 8


def rows_named(changes: Sequence[Change], most_spans: int | None = None) -> str:
    """
    >>> rows_named([Change(row, "mug") for row in (2, 3, 4, 9)]), rows_named([Change(2, "mug")])
    ('rows 2-4, 9', "row 2 ('mug')")
    """
    if len(changes) == 1:
        (only,) = changes
        return f"row {only.row}" + ("" if only.product_id is None else f" ({shown(only.product_id)})")
    runs = [[change.row for _, change in run] for _, run in groupby(enumerate(changes), lambda it: it[1].row - it[0])]
    named = runs[:most_spans]
    spans = ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in named)
    more = len(changes) - sum(map(len, named))
    return f"rows {spans}" + (f" and {more:,} more" if more else "")


def tell_of_rows(changes: Sequence[Change]) -> None:
    """On standard error. Warnings that differ only in their figures are grouped too."""
    warnings: defaultdict[str, list[tuple[Change, str]]] = defaultdict(list)
    reasons: defaultdict[tuple[Status, str], list[Change]] = defaultdict(list)
    for change in changes:
        for warning in change.warnings:
            warnings[re.sub(r"\d[\d.]*", "", warning)].append((change, warning))
        for reason in change.reasons:
            reasons[change.status, reason].append(change)
    for alike in warnings.values():
        first, warning = alike[0]
        figures = f" (the figures are those of row {first.row})" if any(text != warning for _, text in alike) else ""
        warn(f"{rows_named([change for change, _ in alike], _SPANS_IN_A_WARNING)}: {warning}{figures}")
    for (status, reason), same in reasons.items():
        print(printable(f"{status}: {rows_named(same)}: {reason}"), file=sys.stderr)


def print_counts(changes: Sequence[Change], dry_run: bool) -> None:
    counts = Counter(change.status for change in changes)
    statuses: tuple[Status, ...] = ("applied", "unchanged", "refused", "unanswered")
    if dry_run:
        print(f"dry run: {counts['ready']:,} would be applied, {counts['unchanged']:,} unchanged; nothing was sent")
    else:
        print(", ".join(f"{counts[status]:,} {status}" for status in statuses))


def print_json(changes: Sequence[Change], dry_run: bool, ignored_columns: Sequence[str]) -> None:
    counts = Counter(change.status for change in changes)
    rows = [
        {name: getattr(change, name) for name in ("row", "product_id", "status", "reasons", "warnings")}
        for change in changes
    ]
    totals = {status: counts[status] for status in get_args(Status)}
    print(json.dumps({"dry_run": dry_run, **totals, "ignored_columns": ignored_columns, "rows": rows}))
