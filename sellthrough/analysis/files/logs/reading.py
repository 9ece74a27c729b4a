"""Reading a log from its file, and what there is to say of how it was read."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from sellthrough.analysis.files.json_values import is_json
from sellthrough.analysis.files.kafka_dumps import is_console_dump
from sellthrough.analysis.files.logs.linking import UNPRICED
from sellthrough.analysis.files.logs.names import ROLES
from sellthrough.analysis.files.logs.rows import COMMAND_FIELDS, LogRow, RowReader
from sellthrough.analysis.files.logs.shop_log import ShopLog
from sellthrough.analysis.files.recording import Line
from sellthrough.analysis.files.records import Records
from sellthrough.analysis.files.roles import LeftOut, plain_name
from sellthrough.analysis.files.tables import Table, tables_of
from sellthrough.analysis.files.text import TextFile
from sellthrough.errors import InvalidInput, shown

_AMAZONS_COLUMNS = {"amazonorderid", "quantitypurchased"}


@dataclass
class LogFile:
    log: ShopLog
    table: Table | Records  # the first, of a workbook's
    left_out: LeftOut
    reader: RowReader

    def notes(self) -> list[str]:
        """Whole once the log has been gone through."""
        notes = list(self.reader.notes)
        notes += [f"{count:,} {doubt}" for doubt, count in self.log.totals.doubts.items() if count]
        if refunds := [name for name in self.table.unused if re.search("refund|return", name, re.IGNORECASE)]:
            notes.append(f"refunds in {shown(refunds[0])} were not counted; they need rows of their own")
        if names := list(self.log.renamed.values()):
            notes.append(
                f"a sale has one currency, so products sold in others too are apart, such as {shown(names[0])}"
            )
        return notes

    def chunks_with_warnings(
        self, terms: Mapping[str, object], advance: Callable[[float], None]
    ) -> Iterator[list[Line]]:
        warn = self.table.file.reading.warn
        for sentence in self.left_out.sentences():
            warn(sentence)
        yield from self.log.chunks(terms, advance)
        del self.log.totals.doubts[UNPRICED]  # a replay has prices of its own
        for note in self.notes():
            warn(note)


def _is_amazons(table: Table) -> bool:
    """Its `item-price` is that of all of a line's items."""
    names = set(map(plain_name, table.header))
    return bool(names & _AMAZONS_COLUMNS) and "price" in table.places and "itemprice" in names


def read_log(sheets: list[TextFile], is_wanted: Callable[[LogRow], bool]) -> LogFile:
    """The whole file is checked before any of it is used."""
    first, left_out, usable = sheets[0], LeftOut(), 0
    can_hold_commands = is_json(first) or is_console_dump(first)
    tables = tables_of(sheets, ROLES | COMMAND_FIELDS if can_hold_commands else ROLES, left_out)
    if isinstance(table := tables[0], Table) and table.places.keys().isdisjoint(("time", "date")):
        among = f" among {shown(', '.join(table.header))}" if table.header else ""
        raise table.file.error(max(1, table.header_line), f"no column for time{among}; name it with --column time=NAME")

    for each in tables:
        if isinstance(each, Table) and _is_amazons(each) and not first.reading.columns.keys() & {"price", "total"}:
            each.places["total"] = each.places.pop("price")

    def wanted_rows() -> Iterator[LogRow]:
        nonlocal usable
        for row in reader:
            usable += 1
            if is_wanted(row):
                yield row

    reader, log = RowReader(tables, left_out), ShopLog(first.reading.currency)
    log.load(wanted_rows())
    if not usable:
        raise InvalidInput("\n".join([f"{table.file.name} holds no events", *left_out.sentences()]))
    return LogFile(log, table, left_out, reader)
