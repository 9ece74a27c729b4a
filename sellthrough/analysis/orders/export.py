"""Orders and refunds as CSV, xlsx or JSON Lines. A refund's quantity and total are negative, so columns add up."""

import csv
import io
import tempfile
from collections.abc import Iterable
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import Any, Literal, NamedTuple

import msgspec

from sellthrough.analysis.files.writing import COMPRESSIONS, create, split_ending
from sellthrough.analysis.orders.order_book import OrderRow
from sellthrough.errors import InvalidInput, SellthroughError
from sellthrough.sale.money import decimals, to_decimal
from sellthrough.sale.times import to_datetime

Format = Literal["csv", "xlsx", "jsonl"]
_FORMATS: dict[str, Format] = {".csv": "csv", ".xlsx": "xlsx", ".jsonl": "jsonl", ".ndjson": "jsonl"}
SHEET_ROWS = 1_048_576  # Excel's limit, with the header
_EXACT_DIGITS = 15  # Excel rounds a number that has more
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


class _Columns(NamedTuple):
    time_utc: datetime
    type: str
    product_id: str
    sale: int
    arrival_id: str
    attempt_id: str | None
    quantity: int
    price: Decimal
    total: Decimal
    currency: str
    restock: bool | None


def _columns(row: OrderRow) -> _Columns:
    sign = -1 if row.is_refund else 1
    return _Columns(
        to_datetime(row.at_ms),
        "refund" if row.is_refund else "order",
        row.product_id,
        row.sale,
        row.arrival_id,
        row.attempt_id,
        sign * row.quantity,
        to_decimal(row.price, row.currency),
        to_decimal(sign * row.total, row.currency),
        row.currency,
        row.restock,
    )


def format_of(path: Path) -> Format:
    ending, compressions = split_ending(path)
    is_writable = not compressions or (compressions == [path.suffix.lower()] and compressions[0] in COMPRESSIONS)
    if ending not in _FORMATS or not is_writable or (ending == ".xlsx" and compressions):
        raise InvalidInput(
            f"the name {path.name} must end in .csv, .xlsx or .jsonl; .gz or .zst may follow .csv and .jsonl"
        )
    return _FORMATS[ending]


def write_orders(part: Path, name: Path, rows: Iterable[OrderRow], decimal_mark: str = ".") -> None:
    """Write to `part` what a file called `name` should hold."""
    file_format, lines = format_of(name), map(_columns, rows)
    if file_format == "xlsx":
        return _write_xlsx(part, lines)
    with create(part, like=name) as file:
        if file_format == "csv":
            return _write_csv(file, lines, decimal_mark)
        encode = msgspec.json.Encoder().encode
        for line in lines:
            file.write(encode(line._asdict()) + b"\n")


def _as_csv_text(text: str | None) -> str | None:
    """An apostrophe keeps a spreadsheet from running it. One that starts with an apostrophe gets a second."""
    is_risky = text and (text.lstrip().startswith(_FORMULA_STARTS) or text[0] in "'\t\r\n")
    return f"'{text}" if is_risky else text


def _write_csv(file: Any, lines: Iterable[_Columns], decimal_mark: str) -> None:
    """Excel needs the byte order mark to read UTF-8. Text is quoted, so no other separator can start a cell in it."""
    with io.TextIOWrapper(file, "utf-8-sig", newline="") as text:
        writer = csv.writer(text, delimiter=";" if decimal_mark == "," else ",", quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(_Columns._fields)
        for line in lines:
            money = line.price, line.total
            writer.writerow(
                (
                    f"{line.time_utc:%Y-%m-%d %H:%M:%S}",
                    line.type,
                    _as_csv_text(line.product_id),
                    line.sale,
                    _as_csv_text(line.arrival_id),
                    _as_csv_text(line.attempt_id),
                    line.quantity,
                    *(money if decimal_mark == "." else (str(amount).replace(".", ",") for amount in money)),
                    line.currency,
                    None if line.restock is None else str(line.restock).lower(),
                )
            )


class _Sheets:
    """Fills a workbook row by row, and starts another sheet when one is full."""

    def __init__(self, workbook: Any) -> None:
        self._workbook = workbook
        self._text = workbook.add_format({"num_format": "@"})
        self._time = workbook.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"})
        self._header = workbook.add_format({"bold": True})
        self._money = [workbook.add_format({"num_format": f"#,##0.{'0' * places}".rstrip(".")}) for places in range(5)]
        self._add_sheet()

    def _add_sheet(self) -> None:
        earlier = len(self._workbook.worksheets())
        self._sheet = self._workbook.add_worksheet(f"orders {earlier + 1}" if earlier else "orders")
        for column, name in enumerate(_Columns._fields):
            self._sheet.set_column(column, column, 22 if name.endswith(("_id", "_utc")) else 13)
        self._sheet.write_row(0, 0, _Columns._fields, self._header)
        self._sheet.freeze_panes(1, 0)
        self._row = 1

    def append(self, line: _Columns) -> None:
        if self._row == SHEET_ROWS:
            self._add_sheet()
        sheet, row = self._sheet, self._row
        for column, value in enumerate(line):
            if isinstance(value, str):
                self._write_text(column, value)
            elif isinstance(value, bool):
                sheet.write_boolean(row, column, value)
            elif isinstance(value, int):
                sheet.write_number(row, column, value)
            elif isinstance(value, datetime):
                sheet.write_datetime(row, column, value.replace(tzinfo=None), self._time)
            elif isinstance(value, Decimal) and len(value.as_tuple().digits) <= _EXACT_DIGITS:
                sheet.write_number(row, column, value, self._money[decimals(line.currency)])
            elif value is not None:
                self._write_text(column, str(value))
        self._row += 1

    def _write_text(self, column: int, text: str) -> None:
        if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would copy this into the file as XML
            self._sheet.write_rich_string(self._row, column, text[0], text[1], text[2:], self._text)
        else:
            self._sheet.write_string(self._row, column, text, self._text)


def _write_xlsx(path: Path, lines: Iterable[_Columns]) -> None:
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import XlsxWriterException

    with tempfile.TemporaryDirectory() as folder:
        workbook = Workbook(path, {"constant_memory": True, "tmpdir": folder, "use_zip64": True})
        sheets = _Sheets(workbook)
        for line in lines:
            sheets.append(line)
        try:
            workbook.close()
        except XlsxWriterException as error:
            raise SellthroughError(f"cannot write the workbook: {error}") from None
