"""A seller's catalogue as a spreadsheet saves it: a row for each product, and a column for each term.

A log is worth reading with a row missing, and a catalogue is not. So `Table` only finds the separator and the header
here, and every row below it is either read whole or given a problem.
"""

import csv
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count

from sellthrough.analysis.files.amounts import Amounts
from sellthrough.analysis.files.catalogue_columns import ROLES, Columns, is_header, match_columns
from sellthrough.analysis.files.roles import LeftOut, plain_name
from sellthrough.analysis.files.tables import Table, bare_cell, open_tables, split_lines
from sellthrough.analysis.files.text import CatalogueFile, TextFile
from sellthrough.errors import InvalidInput, shown
from sellthrough.sale import fields

_ROUNDED_ID = re.compile(r"\d(?:[.,]\d+)?[Ee]\+\d+")
_FORMULA_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#+)")
_TOTALS = ("total", "totals", "grandtotal", "sum")


@dataclass
class Row:
    number: int  # as a spreadsheet counts: a cell with line breaks is still in one row
    product_id: str | None = None
    cells: dict[str, str] = field(default_factory=dict)  # by term, without the empty ones
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Catalogue:
    file: CatalogueFile
    columns: Columns
    rows: list[Row]
    usual_decimal: str | None = None


def read_catalogue(file: CatalogueFile) -> Catalogue:
    """Raises `InvalidInput` for what is wrong with the whole file. What is wrong with a row is noted in that row."""
    table, *further_sheets = open_tables(file.path, file.reading, ROLES, LeftOut())
    if not isinstance(table, Table):
        raise InvalidInput(f"{file.path} is JSON, or nested; a catalogue is a table, with a row for each product")
    if further_sheets:
        raise InvalidInput(f"{file.path} has several sheets of products; choose one with --sheet")
    text, header = table.file, table.header
    if not header:
        raise InvalidInput(f"{text.name} has no header; add a row that names the columns")
    named = {role: table.places[role] for role, name in file.reading.columns.items() if name}
    columns = match_columns(header, named, file.ignored_columns, f"{text.name}, row {table.header_row}")
    rows, is_last_cell_read = [], False
    for number, cells in _records(text, table.separator):
        if number <= table.header_row:
            if cells is not None and cells != header and is_header(cells):
                raise InvalidInput(f"{file.path} has a header in row {number} and in row {table.header_row}; keep one")
        elif cells is None:
            rows.append(Row(number, problems=["a quotation mark is never closed, or text follows the closing one"]))
        elif any(cells) and cells != header and not (len(cells) == 1 < len(header) and cells[0].startswith("# ")):
            rows.append(_row(number, cells, header, columns))
            is_last_cell_read = len(cells) - 1 in columns.places.values()
    if text.is_cut:
        raise InvalidInput(f"{file.path} is cut off: its compressed data stops short")
    if not rows:
        raise InvalidInput(f"{file.path} has no products below its header")
    if not text.ends_line and is_last_cell_read and not rows[-1].problems:
        rows[-1].warnings.append("the file ends here without a line break; check that the last cell is not cut off")
    _note_repeats(rows)
    _note_totals(rows, file.reading.decimal)
    return Catalogue(file, columns, rows, table.usual_decimal)


def _records(text: TextFile, separator: str) -> Iterator[tuple[int, list[str] | None]]:
    """None stands for a row with bad quoting. Read leniently, it would swallow the rows after it."""
    reader = split_lines((line.rstrip(" \x1a") for line in text.lines()), separator, strict=True)
    for number in count(1):
        try:
            yield number, [bare_cell(cell) for cell in next(reader)]
        except StopIteration:
            return
        except csv.Error:
            yield number, None


def _row(number: int, cells: list[str], header: list[str], columns: Columns) -> Row:
    width = max(place for place, name in enumerate(header) if name) + 1
    if len(cells) < width:
        problem = f"the row ends after {len(cells)} of {width} cells; if it is whole, add the empty ones"
        return Row(number, problems=[problem])
    if any(cells[width:]):
        return Row(number, problems=[f"the row has cells beyond the {width} named columns; is a separator unquoted?"])
    row = Row(number, cells={role: cells[place] for role, place in columns.places.items() if cells[place]})
    try:
        row.product_id = _product_id(row.cells.pop("product_id", None))
    except InvalidInput as error:
        row.problems.append(str(error))
    if re.fullmatch(r"\d+\.0", row.product_id or ""):
        row.warnings.append(f"the id {row.product_id} is kept as it is written, though it looks like a whole number")
    return row


def _product_id(cell: str | None) -> str:
    """An id is text: 00123 keeps its zeros, and NA is a product."""
    product_id = fields.identifier("product_id", cell)
    if _ROUNDED_ID.fullmatch(product_id):
        raise InvalidInput(f"product_id {shown(cell)} was rounded by a spreadsheet; format the column as text")
    if _FORMULA_ERROR.fullmatch(product_id):
        raise InvalidInput(f"product_id {shown(cell)} is a spreadsheet's error")
    if re.search(r"[\x00-\x1f]", product_id):
        raise InvalidInput(f"product_id {shown(cell)} holds a line break or a control character")
    return re.sub(r"^'(?=\d+$)", "", product_id)  # a spreadsheet's guard for digits


def _note_repeats(rows: list[Row]) -> None:
    by_product: defaultdict[str, list[Row]] = defaultdict(list)
    for row in rows:
        if row.product_id is not None:
            by_product[row.product_id].append(row)
    for product_id, (first, *repeats) in by_product.items():
        for row in repeats:
            row.problems.append(f"{shown(product_id)} is already in row {first.number}; list a product once")


def _note_totals(rows: list[Row], decimal: str | None) -> None:
    """A product may be called Total. A last row of that name which also sums the stock is not taken for one."""
    *above, last = rows
    if not above or plain_name(last.product_id or "") not in _TOTALS:
        return
    for term in {"stock", "add_stock"} & last.cells.keys():
        for mark in decimal or ".,":
            read = Amounts(term, list, mark).read
            with suppress(InvalidInput):
                if read(last.cells[term]) == sum(read(row.cells.get(term, "0")) for row in above):
                    last.problems.append("this looks like a row of totals; delete it, or move it up if it is a product")
                    return
    last.warnings.append(f"{shown(last.product_id)} is taken for a product, and not for a row of totals")
