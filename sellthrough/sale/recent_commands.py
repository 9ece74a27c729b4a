"""Which commands a product remembers the answers to: its last few, and all within its `repeat_window`.

By count alone, a burst of commands that is sent twice would push out each id just before its repeat came.
"""

from sellthrough.sale.events import Result
from sellthrough.sale.ledger import Ledger

COMMANDS_REMEMBERED = 16  # however old they are
MOST_COMMANDS_REMEMBERED = 1_000  # however new, since they are written with every change of the ledger


def remember_command(ledger: Ledger, result: Result, until_ms: int) -> None:
    ledger.commands = [*ledger.commands, result][-MOST_COMMANDS_REMEMBERED:]
    ledger.commands_until_ms = [*ledger.commands_until_ms, until_ms][-MOST_COMMANDS_REMEMBERED:]


def forget_commands(ledger: Ledger, now_ms: int) -> None:
    times = ledger.commands_until_ms
    recent = next((len(times) - place for place, until_ms in enumerate(times) if until_ms >= now_ms), 0)
    kept = max(COMMANDS_REMEMBERED, recent)
    ledger.commands, ledger.commands_until_ms = ledger.commands[-kept:], times[-kept:]


def commands_due_ms(ledger: Ledger) -> int | None:
    """When all but the last few can be forgotten. None if there are no more than those."""
    return max(ledger.commands_until_ms, default=0) if len(ledger.commands) > COMMANDS_REMEMBERED else None
