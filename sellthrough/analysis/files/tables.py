"""Rows with named columns, from CSV with any separator or from JSON Lines."""

import csv
import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

from sellthrough.analysis.files.cells import BLANKS, Column, is_number
from sellthrough.analysis.files.text import TextFile
from sellthrough.errors import InvalidInput, shown

SAMPLE_LINES = 200
Roles = Mapping[str, Sequence[str]]  # what is wanted, and the names it goes by; the first role must be there
Row = dict[str, Any]


def plain_name(name: str) -> str:
    """So that "Event Time (UTC)", "eventTime" and "event_time" are one name."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]+", "", name).casefold()


def bare_cell(text: str) -> str:
    text = text.strip().strip("\u200b\x1a")
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text  # a spreadsheet's guard for text


def json_lines(file: TextFile, counted: bool = False) -> Iterator[tuple[int, Any]]:
    """Numbers with a fraction stay text, and so exact."""
    broken = None
    for number, line in enumerate(file.lines(counted), 1):
        if line := line.strip().strip("\x1a"):
            if broken:
                raise broken
            try:
                yield number, json.loads(line, parse_float=str)
            except (ValueError, RecursionError) as error:
                broken = file.error(number, f"this is not one JSON value on one line ({getattr(error, 'msg', error)})")
    if broken and file.ends_line:
        raise broken
    if counted and (broken or file.is_cut):
        file.warn_of_cut()


def _split(lines: Iterable[str], separator: str) -> Any:
    return csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)


def _heads_data(lines: list[str], index: int) -> bool:
    """A title can hold a column's name too, but the header follows it."""
    return bool(re.search(r"\d", next((line for line in lines[index + 1 :] if re.search(r"\w", line)), "")))


class Table:
    """`rows` yields each line's number and its cells by role. Blank cells are left out."""

    def __init__(
        self, file: TextFile, roles: Roles, objects: Callable[[bool], Iterable[tuple[int, Any]]] | None = None
    ) -> None:
        self.file = file
        if unknown := file.reading.columns.keys() - roles.keys():
            raise InvalidInput(f"--column takes {', '.join(roles)}, not {shown(min(unknown))}")
        named = {role: [file.reading.columns[role]] for role in file.reading.columns}
        self._names = {role: [plain_name(name) for name in names] for role, names in {**roles, **named}.items()}
        self._needed = [next(iter(roles)), *named]
        self._objects = objects or (lambda counted: json_lines(file, counted))
        self.is_json = file.first_line().startswith("{")
        if re.match(r"\[\s*(\{|$)", file.first_line()):
            raise file.error(1, "this is one JSON array; give one object a line, as `jq -c '.[]'` writes")
        self.decimal = file.reading.decimal or ("." if self.is_json else None)
        self.header: list[str] = []
        self.header_line = 0
        self._places: dict[str, int] = {}
        if not self.is_json:
            self._lay_out()

    def _match(self, names: Sequence[str]) -> dict[str, int]:
        plain = [plain_name(name) for name in names]
        matched = {role: next((name for name in known if name in plain), None) for role, known in self._names.items()}
        return {role: plain.index(name) for role, name in matched.items() if name is not None}

    def _lay_out(self) -> None:
        sample = list(islice(self.file.lines(), SAMPLE_LINES))
        try:
            splits = {
                separator: [list(map(bare_cell, row)) for row in _split(sample, separator)] for separator in "\t;|,"
            }
        except csv.Error as error:
            raise InvalidInput(f"{self.file.path} is not a table: {error}") from None
        self.separator = max(splits, key=lambda separator: sum(len(row) > 1 for row in splits[separator]))
        headers = [
            (len(places), _heads_data(sample, index), -index, len(row), separator)
            for separator, rows in splits.items()
            for index, row in enumerate(rows)
            if (places := self._match(row)).keys() >= set(self._needed)
        ]
        if not headers:
            self.separator = "\0" if self._is_one_column(sample) else self.separator
            return self._find_lone_numbers([list(map(bare_cell, row)) for row in _split(sample, self.separator)])
        _, _, index, width, separator = max(headers)
        self.header = splits[separator][-index]
        self._places = self._match(self.header)
        self.separator, self.header_line = separator if width > 1 else "\0", 1 - index  # "\0" splits nothing
        plain = Counter(map(plain_name, self.header))
        for place in self._places.values():
            if plain[plain_name(self.header[place])] > 1:
                raise self.file.error(self.header_line, f"two columns are called {shown(self.header[place])}")

    def _is_one_column(self, sample: list[str]) -> bool:
        """Whether the commas are inside numbers."""
        numbers = [line for line in sample if is_number(line)]
        heading = (
            next((line for line in reversed(sample[: sample.index(numbers[0])]) if line.strip()), "") if numbers else ""
        )
        if 2 * len(numbers) < sum(map(bool, sample)) or 0 < heading.count(",") == min(
            cell.count(",") for cell in numbers or [""]
        ):
            return False
        if len(numbers) > 2 and all(line.startswith(f"{n},") for n, line in enumerate(numbers, numbers[0][0] == "1")):
            raise self.file.error(sample.index(numbers[0]) + 1, "this could be one number or two columns; add a header")
        return True

    def _find_lone_numbers(self, rows: list[list[str]]) -> None:
        """Without a known header, a table serves only if one role is wanted and one column holds numbers."""
        filled = [row for row in rows if any(row)]
        if not filled:
            raise InvalidInput(f"{self.file.path} is empty")
        counts = Counter(place for row in filled for place, cell in enumerate(row) if is_number(cell))
        numeric = [place for place, count in counts.items() if 2 * count >= max(counts.values())]
        if len(self._names) > 1 or self.file.reading.columns or len(numeric) != 1:
            widest = max(filled[:20], key=lambda row: sum(not is_number(cell) for cell in row if cell))
            role = next((role for role in self._needed if role not in self._match(widest)), self._needed[0])
            cause = f"no column for {role} among {shown(', '.join(widest))}; name it with --column {role}=NAME"
            raise self.file.error(rows.index(widest) + 1, cause)
        self._places = {self._needed[0]: numeric[0]}
        self.header_line = next(n for n, row in enumerate(rows) if any(map(is_number, row[numeric[0] :][:1])))

    def rows(self, counted: bool = False) -> Iterator[tuple[int, Row]]:
        for number, row in self._json_rows(counted) if self.is_json else self._csv_rows(counted):
            yield number, {role: cell for role, cell in row.items() if cell is not None and cell != ""}

    def _json_rows(self, counted: bool) -> Iterator[tuple[int, Row]]:
        names: list[str] = []
        places: dict[str, int] = {}
        for number, record in self._objects(counted):
            if not isinstance(record, dict):
                raise self.file.error(number, f"a JSON object is needed, not {shown(record)}")
            if names != list(record):
                places = self._match(names := list(record))
            yield number, {role: record[names[place]] for role, place in places.items()}

    def _csv_rows(self, counted: bool) -> Iterator[tuple[int, Row]]:
        file, header, short = self.file, self.header, None
        reader, last = _split(islice(file.lines(counted), self.header_line, None), self.separator), self.header_line
        try:
            for raw in reader:
                number, last = last + 1, self.header_line + reader.line_num
                row = list(map(bare_cell, raw))
                if not any(row) or row == header or (len(row) < max(2, len(header)) and row[0].startswith("# ")):
                    continue
                if short:
                    raise short
                if last - number > 20:
                    raise file.error(number, "a quotation mark is never closed")
                if header and any(row[len(header) :]):
                    raise file.error(number, f"{len(row)} cells under {len(header)} columns; is a separator unquoted?")
                if len(row) <= max(self._places.values()):
                    short = file.error(
                        number, f"the row ends after {len(row)} cells: {shown(self.separator.join(row))}"
                    )
                elif plain_name(row[0]) in ("total", "grandtotal", "sum"):
                    if counted:
                        file.reading.warn(f"{file.path}, line {number}: left out a row of totals")
                else:
                    yield number, {role: row[place] for role, place in self._places.items()}
        except csv.Error as error:
            raise file.error(last + 1, f"{error}; is a quotation mark never closed?") from None
        if short and file.ends_line:
            raise short
        if counted and (short or file.is_cut):
            file.warn_of_cut()

    def column(self, role: str) -> Column:
        return lambda: (row[role] for _, row in self.rows() if not is_blank(row.get(role)))


def is_blank(cell: object) -> bool:
    return cell is None or str(cell).lower() in BLANKS
