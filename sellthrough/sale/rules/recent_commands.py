"""Which commands a product remembers the answers to: its last few, and all within its `repeat_window`.

By count alone, a burst of commands that is sent twice would push out each id just before its repeat came.
"""

import zlib
from contextlib import suppress

from sellthrough.errors import InvalidInput
from sellthrough.sale import fields
from sellthrough.sale.events import Command, Result
from sellthrough.sale.ledger import Ledger

COMMANDS_REMEMBERED = 16  # however old they are
MOST_COMMANDS_REMEMBERED = 1_000  # however new, since they are written with every change of the ledger
REUSED_ID = "this command_id was already used for another command, so nothing was changed; give each its own"


def _spelled_one_way(value: object) -> object:
    """A retry may write 10 as "10.00", or put its fields in another order."""
    if isinstance(value, dict):
        return sorted((str(name), _spelled_one_way(item)) for name, item in value.items() if item is not None)
    if isinstance(value, list | tuple):
        return [_spelled_one_way(item) for item in value]
    with suppress(InvalidInput):
        return fields.number("", value).as_integer_ratio()
    return value.strip().lower() if isinstance(value, str) else value


def digest_of(command: Command) -> int:
    terms = command.terms if command.action in ("open", "update") else {}
    return zlib.crc32(ascii(_spelled_one_way(terms)).encode())


def earlier_result(ledger: Ledger, command: Command) -> Result | None:
    """The answer to the command that had this id."""
    return next((result for result in ledger.commands if result.command_id == command.command_id), None)


def is_repeat(ledger: Ledger, command: Command, earlier: Result) -> bool:
    """Whether it asks what the earlier one did. Of one from before format 3, only the action is known."""
    from_end = len(ledger.commands) - ledger.commands.index(earlier)
    has_same_terms = from_end > len(ledger.command_digests) or ledger.command_digests[-from_end] == digest_of(command)
    return command.action == earlier.action and has_same_terms


def remember_command(ledger: Ledger, command: Command, result: Result, until_ms: int) -> None:
    ledger.command_digests = [*ledger.command_digests, digest_of(command)][-MOST_COMMANDS_REMEMBERED:]
    ledger.commands = [*ledger.commands, result][-MOST_COMMANDS_REMEMBERED:]
    ledger.commands_until_ms = [*ledger.commands_until_ms, until_ms][-MOST_COMMANDS_REMEMBERED:]


def forget_commands(ledger: Ledger, now_ms: int) -> None:
    times = ledger.commands_until_ms
    recent = next((len(times) - place for place, until_ms in enumerate(times) if until_ms >= now_ms), 0)
    kept = max(COMMANDS_REMEMBERED, recent)
    ledger.commands, ledger.commands_until_ms = ledger.commands[-kept:], times[-kept:]
    ledger.command_digests = ledger.command_digests[-kept:]


def commands_due_ms(ledger: Ledger) -> int | None:
    """When all but the last few can be forgotten. None if there are no more than those."""
    return max(ledger.commands_until_ms, default=0) if len(ledger.commands) > COMMANDS_REMEMBERED else None
