"""Sends a catalogue's commands, many at a time, and notes each answer in its row."""

import asyncio
from collections.abc import Callable, Sequence

from sellthrough.cli.catalogue.planning import Change
from sellthrough.cli.options import failures
from sellthrough.client.connection import Connection
from sellthrough.sale.events import Result

IN_FLIGHT = 500


async def send_changes(
    connection: Connection, changes: Sequence[Change], timeout: float, advance: Callable[[float], None]
) -> None:
    """Once a row has gone unanswered no more are begun, or a file would wait out `timeout` for every few rows."""
    waiting, has_failed = iter(changes), False

    async def send_in_turn() -> None:
        nonlocal has_failed
        while not has_failed and (change := next(waiting, None)):
            try:
                await _send(connection, change, timeout)
            except failures() as error:
                change.reasons, has_failed = [str(error)], True
            advance(1)

    async with asyncio.TaskGroup() as group:
        for _ in range(min(IN_FLIGHT, len(changes))):
            group.create_task(send_in_turn())


async def _send(connection: Connection, change: Change, timeout: float) -> None:
    was_unchanged = change.status == "unchanged"
    change.status, change.reasons = "unanswered", ["interrupted before the answer came; it may still take effect"]
    for number, command in enumerate(change.commands):
        result = await connection.ask(command, timeout)
        assert isinstance(result, Result)
        change.warnings += [warning for warning in result.warnings or () if warning not in change.warnings]
        if result.status != "applied":
            partly = "the other terms were applied, but not add_stock: " if number else ""
            change.status, change.reasons = "refused", [f"{partly}{result.reason}"]
            return
    change.status, change.reasons = "unchanged" if was_unchanged else "applied", []
