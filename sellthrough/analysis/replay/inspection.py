"""How a file was understood, whatever the terms of any sale."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from decimal import ROUND_HALF_UP, Context, Decimal
from pathlib import Path
from typing import Any

from sellthrough.analysis.files.logs.names import ROLES
from sellthrough.analysis.files.logs.rows import LogRow
from sellthrough.analysis.files.logs.shop_log import ShopLog
from sellthrough.analysis.files.recording import Traffic
from sellthrough.analysis.files.roles import LeftOut
from sellthrough.analysis.files.text import Reading
from sellthrough.analysis.replay.preparing import Answer, read_answer
from sellthrough.analysis.replay.selection import CHECKING_SHARE, Selection, open_recording_or_log
from sellthrough.sale.events import Arrival, Command, Purchase
from sellthrough.sale.money import to_decimal
from sellthrough.sale.times import rfc3339

_TOOK_EFFECT = ("reserved", "confirmed", "cancelled", "declined")


def _recorded_rows(traffic: Traffic, left_out: LeftOut) -> Iterator[LogRow]:
    """Where a recording has the answers, its purchases count as they were decided."""
    for line in (line for chunk in traffic.chunks for line in chunk):
        event, answer = line.event, read_answer(line.answer) if line.answer else Answer("confirmed")
        if event is None:
            continue
        row = LogRow(line.now_ms, "arrival", event.product_id, price=answer.price, currency=answer.currency)
        if isinstance(event, Command):
            row.meaning, row.command = event.action, event
        elif isinstance(event, Arrival):
            row.arrival, row.buyer = event.arrival_id, event.buyer_id
        elif isinstance(event, Purchase) and answer.status in _TOOK_EFFECT:
            row.meaning, row.arrival = "decline" if answer.status == "declined" else event.action, event.arrival_id
            row.quantity, row.attempt = answer.quantity or event.quantity, event.attempt_id
        else:
            left_out.add(f"a purchase that was refused as {answer.status}", rfc3339(line.now_ms))
            continue
        yield row


def inspect_file(path: Path, selection: Selection, reading: Reading) -> dict[str, Any]:
    """As `inspect --json` prints it."""
    warnings: dict[str, None] = {}
    opened = open_recording_or_log(path, selection, replace(reading, warn=warnings.setdefault))
    layout: dict[str, Any] = {"columns": {}, "unused_columns": [], "time_zone": None}
    if isinstance(opened, Traffic):
        log, left_out, notes = ShopLog(reading.currency), LeftOut(), []
        layout["format"] = f"a recording of the {opened.header.source}"
        log.load(_recorded_rows(opened, left_out))
        deque(log.chunks({}, lambda _: None), 0)
    else:
        log, left_out, table = opened.log, opened.left_out, opened.table
        deque(log.chunks({}, lambda share: reading.advance((1 - CHECKING_SHARE) * share)), 0)
        columns, notes = {role: table.headings[role] for role in ROLES if role in table.headings}, opened.notes()
        layout = {"columns": columns, "unused_columns": table.unused, "time_zone": opened.reader.zone_assumed}
        layout["format"] = table.format
    totals = log.totals
    return {
        "views": totals.views,
        "orders": totals.orders,
        "refunds": totals.refunds,
        "items": totals.items,
        "revenue": {currency: _rounded(totals.revenue[currency], currency) for currency in sorted(totals.revenue)},
        "products": len(log.sales),
        "from": _moment(log.first_ms),
        "to": _moment(log.last_ms),
        "left_out": left_out.count,
        "left_out_reasons": [
            {"reason": reason, "rows": count, "first": first} for reason, (count, first) in left_out.reasons.items()
        ],
        **layout,
        "notes": [*warnings, *notes],
    }


def _rounded(amount: Decimal, currency: str) -> str:
    return f"{amount.quantize(to_decimal(1, currency), context=Context(prec=80, rounding=ROUND_HALF_UP)) + 0:f}"


def _moment(ms: int | None) -> str | None:
    return None if ms is None else rfc3339(ms).replace(".000Z", "Z")
