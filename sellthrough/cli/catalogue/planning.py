"""Decides what each row of a catalogue has to send, given the sales as they are. No I/O.

What keeps a second run from doing harm:

- Opening a sale and adding stock must happen once. Their command ids come from what they ask for, so that this
  check and the worker both know them again, even when the first is still waiting on the topic.
- Any other term is a value to arrive at. It is sent under a new id whenever the sale has another value.
- A sale remembers only its last few ids. Where one may have been forgotten, nothing is reopened or added without
  `--again`.
"""

import hashlib
import json
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal

from msgspec.structs import replace

from sellthrough.analysis.files.catalogue import Catalogue, Row
from sellthrough.analysis.files.catalogue_terms import TermReader
from sellthrough.errors import InvalidInput, shown
from sellthrough.sale import fields, limits
from sellthrough.sale.events import Command, Result
from sellthrough.sale.events.decoding import command_from
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.rules.catalog import Catalog
from sellthrough.sale.rules.recent_commands import COMMANDS_REMEMBERED
from sellthrough.sale.terms import Terms
from sellthrough.sale.terms.kinds import read_currency
from sellthrough.sale.terms.reading import TERMS, opening_terms, updated_terms

Action = Literal["open", "update"]
Status = Literal["ready", "applied", "unchanged", "refused", "unanswered"]  # ready: checked, and not sent
_PRICE_HINT = "; if that is what you usually charge, call the column usual_price, or else give --ignore-column price"
_MAY_HAVE_FORGOTTEN = f"the sale remembers only its last {COMMANDS_REMEMBERED} commands"


@dataclass
class Change:
    """What one row asks for, and how far that has come."""

    row: int
    product_id: str | None
    status: Status = "ready"
    reasons: list[str] = field(default_factory=list)  # for a refusal, or for having no answer
    warnings: list[str] = field(default_factory=list)
    commands: list[Command] = field(default_factory=list)  # to send, in this order
    already_so: Command | None = None  # an update that is needed only if another is still waiting on the topic


@dataclass(frozen=True)
class Planner:
    action: Action
    defaults: Mapping[str, object]  # for blank cells
    ledgers: Mapping[str, Ledger]  # planning changes them
    now_ms: int
    again: str | None = None

    def plan(self, catalogue: Catalogue, advance: Callable[[float], None] = lambda _: None) -> list[Change]:
        if not self.defaults and catalogue.columns.places.keys() == {"product_id"}:
            raise InvalidInput(f"{catalogue.file.path} has no column for a term; name one with --column TERM=NAME")
        reader, changes = TermReader(catalogue), []
        for row in catalogue.rows:
            change = Change(row.number, row.product_id, reasons=[*row.problems], warnings=[*row.warnings])
            try:
                self._plan_row(change, row, reader)
            except InvalidInput as error:
                wants_hint = str(error).startswith("price needs the policy") and "price" in row.cells
                change.reasons.append(f"{error}{_PRICE_HINT if wants_hint else ''}")
            if change.reasons:
                change.status, change.commands = "refused", []
            elif not change.commands:
                change.status = "unchanged"
            changes.append(change)
            advance(1)
        return changes

    def _plan_row(self, change: Change, row: Row, reader: TermReader) -> None:
        ledger = self.ledgers.get(row.product_id or "")
        if self.action == "open":
            currency = read_currency(row.cells.get("currency", self.defaults.get("currency", "USD")))
        elif ledger:
            currency = ledger.terms.currency
        elif row.product_id is None:
            return
        else:
            raise InvalidInput("unknown product: open a sale first")
        cells, problems = reader.read(row, currency)
        change.reasons += problems
        if change.reasons:
            return
        terms = {**self.defaults, **cells}
        if self.action == "open":
            self._plan_open(change, terms, ledger)
        elif ledger:
            self._plan_update(change, terms, ledger)

    def _plan_open(self, change: Change, given: dict[str, object], ledger: Ledger | None) -> None:
        terms = opening_terms(given)
        command_id = _id_unless_applied(self._stem("open", {name: TERMS[name].of(terms) for name in given}), ledger)
        if ledger:
            is_closed = ledger.status == "closed"
            is_same = ledger.terms == replace(terms, stock=terms.stock + ledger.returned)
            if command_id is None or (is_same and not self.again):
                if is_closed:
                    change.warnings.append("the sale has closed, and stays closed; to open another, give a new --again")
                elif not is_same:
                    change.warnings.append("the sale was updated after this row opened it, and is left as it is")
                return
            if not self.again and _may_have_forgotten(ledger):
                state = "closed" if is_closed else "open on other terms"
                change.warnings.append(f"left {state}: {_MAY_HAVE_FORGOTTEN}, and this row may have opened it")
                return
            if not self.again and is_closed:
                raise InvalidInput("the product's last sale is closed; to open another, give --again NAME")
            if is_same and not is_closed:
                change.status = "unchanged"  # it is sent all the same, so that the sale remembers this --again
        self._try(change, [self._command(change, given, command_id)], ledger)

    def _plan_update(self, change: Change, given: dict[str, object], ledger: Ledger) -> None:
        """Stock is added by a command of its own, so that correcting another cell of the row does not add it again."""
        added = fields.whole("add_stock", given.pop("add_stock", 0), -limits.COUNT, limits.COUNT)
        if added and "stock" in given:
            raise InvalidInput("give stock (the new total) or add_stock, not both")
        commands = []
        if given:
            command = self._command(change, given, uuid.uuid4().hex)
            if not _has_already(ledger.terms, given):
                commands.append(command)
            elif ledger.status != "closed":
                change.already_so = command
        if added:
            command_id = _id_unless_applied(f"{self._stem('add', {})}{added}+", ledger)
            if command_id:
                self._check_other_amounts(change, ledger)
            if command_id is None:
                change.warnings.append(
                    "this much stock was added from a file before, and is not added again; "
                    "for another delivery, give a new --again"
                )
            elif not self.again and _may_have_forgotten(ledger):
                raise InvalidInput(
                    f"cannot tell whether this stock was added before, as {_MAY_HAVE_FORGOTTEN}; "
                    "if it was not, give --again NAME"
                )
            else:
                commands.append(self._command(change, {"add_stock": added}, command_id))
        self._try(change, commands, ledger)

    def _check_other_amounts(self, change: Change, ledger: Ledger) -> None:
        """Another amount under the same name is more likely a corrected cell than a second delivery."""
        stem = self._stem("add", {})
        applied = [result for result in _results_of(stem, ledger) if result.status == "applied"]
        if not applied:
            return
        amount = (applied[-1].command_id or "").removeprefix(stem).partition("+")[0]
        if self.again:
            raise InvalidInput(
                f"--again {shown(self.again)} has already added {amount} to this product; to correct that, "
                "add the difference under a new name"
            )
        change.warnings.append(f"this is added on top of the {amount} that a file added before")

    def _stem(self, kind: str, values: Mapping[str, object]) -> str:
        """The start of a command id. Stored sales hold these, so any change would let old files apply again."""
        content = json.dumps([values, self.again], sort_keys=True)
        return f"file-{kind}-{hashlib.sha256(content.encode()).hexdigest()[:20]}-"

    def _command(self, change: Change, terms: Mapping[str, object], command_id: str | None) -> Command:
        return command_from({**terms, "product_id": change.product_id, "action": self.action, "command_id": command_id})

    def _try(self, change: Change, commands: list[Command], ledger: Ledger | None) -> None:
        """On the machine that the workers run, so that it refuses what they would."""
        catalog = Catalog()
        if ledger and commands:
            catalog.restore_sale(commands[0].product_id, ledger)
        for command in commands:
            result = catalog.command(command, self.now_ms)
            if result.reason:
                raise InvalidInput(result.reason)
            change.warnings += result.warnings or ()
        change.commands = commands


def _results_of(stem: str, ledger: Ledger | None) -> list[Result]:
    return [result for result in (ledger.commands if ledger else ()) if (result.command_id or "").startswith(stem)]


def _id_unless_applied(stem: str, ledger: Ledger | None) -> str | None:
    """A sale repeats a refusal as it does any answer, so the id ends in a count of tries."""
    tries = _results_of(stem, ledger)
    if any(result.status == "applied" for result in tries):
        return None
    counts = [(result.command_id or "").removeprefix(stem) for result in tries]
    return f"{stem}{1 + max((int(count) for count in counts if count.isdecimal()), default=0)}"


def _may_have_forgotten(ledger: Ledger) -> bool:
    return len(ledger.commands) >= COMMANDS_REMEMBERED


def _has_already(terms: Terms, given: Mapping[str, object]) -> bool:
    with suppress(InvalidInput):  # trying the command will name it
        return updated_terms(terms, given) == terms
    return False
