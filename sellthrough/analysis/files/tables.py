"""Rows with named columns, from CSV with any separator, from a sheet, or from JSON."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import islice, tee
from pathlib import Path
from typing import Any

from sellthrough.analysis.files import limits
from sellthrough.analysis.files.amounts import is_number
from sellthrough.analysis.files.json_values import is_json
from sellthrough.analysis.files.kafka_dumps import is_console_dump
from sellthrough.analysis.files.opening import open_sheets
from sellthrough.analysis.files.records import Records
from sellthrough.analysis.files.roles import ColumnFinder, LeftOut, Roles, Row, plain_name
from sellthrough.analysis.files.text import Reading, TextFile
from sellthrough.errors import InvalidInput, shown

SAMPLE_LINES = 200
SAMPLE_CHARS = 2**20
BLANKS = ("", "-", "na", "n/a", "#n/a", "nan", "nat", "<na>", "null", "none", "\\n")
_ONE_COLUMN = "\0"  # a separator that splits nothing
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_SHEET_OF_REFUNDS = re.compile(r", sheet .*(return|refund|credit|retour|cancel|storno)", re.IGNORECASE)
_TOTALS = re.compile(r"\W*((grand|sub)?\W*totals?|sum|summe|gesamt(summe)?|totale|totaal)\W*", re.IGNORECASE)


def is_blank(cell: object) -> bool:
    return cell is None or str(cell).lower() in BLANKS


def bare_cell(text: str) -> str:
    text = text.strip().strip("\u200b\x1a")
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text  # a spreadsheet's guard for text


def split_lines(lines: Iterable[str], separator: str, strict: bool = False) -> Any:
    return csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True, strict=strict)


def _heads_data(rows: list[list[str]], index: int) -> bool:
    """A title can hold a column's name too, but the header follows it."""
    return bool(
        re.search(r"\d", next((text for row in rows[index + 1 :] if re.search(r"\w", text := "".join(row))), ""))
    )


class Table:
    """`rows` yields each line's number and its cells by role. Blank cells are left out."""

    def __init__(self, file: TextFile, finder: ColumnFinder, left_out: LeftOut) -> None:
        self.file, self._finder, self._left_out = file, finder, left_out
        self.usual_decimal = "." if file.is_converted else None  # holds where no cell shows a mark
        self.header: list[str] = []
        self.header_line = 0  # the rows start after it
        self.header_row = 0  # as a spreadsheet counts: a cell with line breaks is still in one row
        self.places: dict[str, int] = {}
        self._lay_out()

    @property
    def format(self) -> str:
        if self.file.is_converted:
            return "a table"
        return f"{self.file.encoding} text" + (
            f", separated by {name}" if (name := _SEPARATORS.get(self.separator)) else ""
        )

    @cached_property
    def headings(self) -> dict[str, str]:
        names = dict(enumerate(self.header))
        return {role: names.get(place) or f"column {place + 1}" for role, place in self.places.items()}

    @property
    def unused(self) -> list[str]:
        return [name for place, name in enumerate(self.header) if name and place not in self.places.values()]

    def _sample(self) -> list[str]:
        sample, chars = list[str](), 0
        for line in islice(self.file.lines(), SAMPLE_LINES):
            if max(map(line.count, _SEPARATORS)) > limits.COLUMNS:
                raise self.file.error(
                    len(sample) + 1, f"the line has over {limits.COLUMNS:,} columns, which is the limit"
                )
            sample.append(line)
            if (chars := chars + len(line)) > SAMPLE_CHARS:
                break
        return sample

    def _lay_out(self) -> None:
        sample, finder = self._sample(), self._finder
        try:
            splits = {
                separator: [list(map(bare_cell, row)) for row in split_lines(sample, separator)]
                for separator in ("\t" if self.file.is_converted else _SEPARATORS)
            }
        except csv.Error as error:
            raise InvalidInput(f"{self.file.name} is not a table: {error}") from None
        self.separator = max(splits, key=lambda separator: sum(len(row) > 1 for row in splits[separator]))
        headers = [
            (len(named), _heads_data(rows, index), -index, len(row), separator)
            for separator, rows in splits.items()
            for index, row in enumerate(rows)
            if (named := finder.by_name(row))
            and {*named, *finder.numbered} >= set(finder.needed)
            and not (finder.numbered and self._is_data(row))
        ]
        if headers:
            _, _, index, width, separator = max(headers)
            self.header_row = 1 - index
            self._take_header(splits[separator][-index], self._lines_up_to(sample, separator, self.header_row))
            self.separator = separator if width > 1 else _ONE_COLUMN
        elif finder.numbered.keys() >= set(finder.needed):
            self._start_at_data(splits[self.separator], sample)
        else:
            self.separator = _ONE_COLUMN if self._is_one_column(sample) else self.separator
            self._find_lone_numbers([list(map(bare_cell, row)) for row in split_lines(sample, self.separator)])

    @staticmethod
    def _lines_up_to(sample: list[str], separator: str, rows: int) -> int:
        """A row can have line breaks inside quotation marks."""
        reader = split_lines(sample, separator)
        list(islice(reader, rows))
        return int(reader.line_num)

    def _take_header(self, header: list[str], line: int) -> None:
        self.header, self.header_line, self.places = header, line, self._finder.places(header)
        for role, (first, *others) in self._finder.by_name(header).items():
            if others and role == "total" and "price" in self.places:
                del self.places[role]
                continue
            if others and plain_name(header[first]) == plain_name(header[others[0]]):
                cause = f"two columns are called {shown(header[first])}; choose with --column {role}=NUMBER"
                raise self.file.error(line, cause)
            if others:
                both = f"{shown(header[first])} and {shown(header[others[0]])}"
                raise self.file.error(line, f"{both} could each be {role}; choose with --column {role}=NAME")
        if beyond := [role for role, place in self.places.items() if place >= len(header)]:
            raise self.file.error(line, f"there are only {len(header)} columns; check --column {beyond[0]}")

    def _is_data(self, row: list[str]) -> bool:
        """For columns that were given by number: whether the row has them all, and digits where there must be some."""
        numbered = self._finder.numbered
        if len(row) <= max(numbered.values()):
            return False
        with_digits = [row[place] for role, place in numbered.items() if role in ("time", "date", "value")]
        return any(re.search(r"\d", cell) for cell in with_digits or row)

    def _start_at_data(self, rows: list[list[str]], sample: list[str]) -> None:
        """There is no header, or one with no known name."""
        first = next((index for index, row in enumerate(rows) if self._is_data(row)), None)
        if first is None:
            raise InvalidInput(f"{self.file.name} has no row that fits --column; columns are counted from 1")
        self.places, self.header_line = dict(self._finder.numbered), self._lines_up_to(sample, self.separator, first)
        self.header_row = first
        self.header = (
            rows[first - 1] if first and len(rows[first - 1]) == len(rows[first]) and any(rows[first - 1]) else []
        )

    def _is_one_column(self, sample: list[str]) -> bool:
        """Whether the commas are inside numbers."""
        numbers = [line for line in sample if is_number(line)]
        if not numbers or 2 * len(numbers) < sum(map(bool, sample)):
            return False
        heading = next((line for line in reversed(sample[: sample.index(numbers[0])]) if line.strip()), "")
        if 0 < heading.count(",") == min(cell.count(",") for cell in numbers):
            return False
        if len(numbers) > 2 and all(line.startswith(f"{n},") for n, line in enumerate(numbers, numbers[0][0] == "1")):
            raise self.file.error(sample.index(numbers[0]) + 1, "this could be one number or two columns; add a header")
        return True

    def _find_lone_numbers(self, rows: list[list[str]]) -> None:
        """Without a known header, a table serves only if one role is wanted and one column holds numbers."""
        filled, finder = [row for row in rows if any(row)], self._finder
        if not filled:
            raise InvalidInput(f"{self.file.name} is empty")
        counts = Counter(place for row in filled for place, cell in enumerate(row) if is_number(cell))
        numeric = [place for place, count in counts.items() if 2 * count >= max(counts.values())]
        if len(finder.roles) > 1 or finder.named or len(numeric) != 1:
            widest = max(filled[:20], key=lambda row: sum(not is_number(cell) for cell in row if cell))
            role = next((role for role in finder.needed if role not in finder.places(widest)), finder.needed[0])
            raise self.file.error(
                rows.index(widest) + 1,
                f"no column for {role} among {shown(', '.join(widest))}; name it with --column {role}=NAME, "
                f"or without a header number each, as in --column {role}=1",
            )
        self.places = {finder.needed[0]: numeric[0]}
        self.header_line = next(n for n, row in enumerate(rows) if any(map(is_number, row[numeric[0] :][:1])))

    def rows(self, counted: bool = False) -> Iterator[tuple[int, Row]]:
        file, header, short, places = self.file, self.header, None, self.places.items()
        lines, lines_again = tee(islice(file.lines(counted), self.header_line, None))
        reader, last = split_lines(lines, self.separator), self.header_line
        width = max(self.places.values()) + 1
        try:
            for row in reader:
                number, last = last + 1, self.header_line + reader.line_num
                own_lines = list(islice(lines_again, 1 + last - number))
                first = bare_cell(row[0]) if row else ""
                if (not first and not any(map(bare_cell, row))) or (
                    len(row) < max(2, len(header)) and first[:2] == "# "
                ):
                    continue
                if header and first == header[0] and list(map(bare_cell, row)) == header:
                    continue
                if short:
                    raise short
                if len(own_lines) > 1 and self._has_swallowed_rows(own_lines):
                    raise file.error(number, "a quotation mark is never closed")
                if header and len(row) > len(header) and any(map(bare_cell, row[len(header) :])):
                    raise file.error(number, f"{len(row)} cells under {len(header)} columns; is a separator unquoted?")
                if _TOTALS.fullmatch(first or next(filter(None, map(bare_cell, row)))):
                    if counted:
                        self._left_out.add("a row of totals", file.place(number))
                elif len(row) < width:
                    short = file.error(
                        number, f"the row ends after {len(row)} cells: {shown(self.separator.join(row))}"
                    )
                else:
                    yield number, {role: cell for role, place in places if (cell := bare_cell(row[place]))}
        except csv.Error as error:
            raise file.error(last + 1, f"{error}; is a quotation mark never closed?") from None
        if short and file.ends_line:
            raise short
        if counted and (short or file.is_cut):
            file.warn_of_cut()

    def _has_swallowed_rows(self, lines: list[str]) -> bool:
        """An address can have line breaks. But a stray quotation mark is closed by chance, or takes in whole rows."""
        try:
            (row,) = split_lines(lines, self.separator, strict=True)
        except (csv.Error, ValueError):
            return True
        inner = (line for cell in row for line in cell.split("\n")[1:-1])
        return len(self.header) > 3 and any(line.count(self.separator) == len(self.header) - 1 for line in inner)


def open_tables(path: Path, reading: Reading, roles: Roles, left_out: LeftOut) -> list[Table | Records]:
    return tables_of(open_sheets(path, reading), roles, left_out)


def tables_of(sheets: list[TextFile], roles: Roles, left_out: LeftOut) -> list[Table | Records]:
    """The sheet with the most known columns, and any with the same header, on which it goes on."""
    reading = sheets[0].reading
    finder, tables, refusals = ColumnFinder(roles, reading.columns), [], []
    if is_json(sheets[0]) or is_console_dump(sheets[0]):
        return [Records(sheets[0], finder, left_out)]
    for sheet in sheets:
        try:
            tables.append(Table(sheet, finder, left_out))
        except InvalidInput as refusal:
            refusals.append(refusal)
    if not tables:
        raise refusals[0]
    of_sales = [table for table in tables if not _SHEET_OF_REFUNDS.search(table.file.name)] or tables
    best = max(of_sales, key=lambda table: len(table.places))
    chosen = [table for table in of_sales if table.header == best.header]
    if len(sheets) > 1:
        names = " and ".join(table.file.name for table in chosen)
        reading.warn(f"of {len(sheets)} sheets, read {names}; choose another with --sheet")
    return list(chosen)
