"""The program that turns a workbook or a Parquet file into text, under a cap on its memory. `opening` runs it.

Both formats can ask for any amount of memory in a few bytes, and their readers can end a process on bad ones. It takes
the kind, the file and a folder. It writes the files `0`, `1`… there, and prints the names of their sheets as JSON.
"""

import csv
import json
import re
import resource
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import IO, Any

from sellthrough.analysis.files import limits

TOO_LARGE, UNREADABLE = 3, 4  # exit statuses; the cause is on standard error
ROWS_PER_BATCH = 2_000


def beyond_doubt(number: str) -> str:
    """A program's 1.234, written so that nobody takes it for thousands.

    >>> beyond_doubt("1.234"), beyond_doubt("1.23")
    ('1.2340', '1.23')
    """
    return number + "0" if number[-4:-3] == "." and "e" not in number.lower() else number


def _cell(value: object) -> str:
    if isinstance(value, timedelta):  # a spreadsheet's [h]:mm
        value = value.total_seconds()
    if isinstance(value, float):  # a spreadsheet shows 15 digits, and rounds longer ids
        return beyond_doubt(f"{value:.15G}")
    return re.sub(r"[\r\n]+", " ", value) if isinstance(value, str) else str(value)


class _BoundedFile:
    def __init__(self, file: IO[str], most_chars: int) -> None:
        self._file, self._room = file, most_chars

    def write(self, text: str) -> None:
        self._room -= len(text)
        if self._room < 0:
            print(f"it expands over {limits.EXPANSION} times, which is the limit", file=sys.stderr)
            sys.exit(TOO_LARGE)
        self._file.write(text)


def _write_rows(file: _BoundedFile, rows: Iterable[Iterable[object]]) -> None:
    csv.writer(file, delimiter="\t", lineterminator="\n").writerows(map(_cell, row) for row in rows)


def _sheets(path: Path) -> Iterator[tuple[str, Iterable[list[Any]]]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with path.open("rb") as file:
        workbook = CalamineWorkbook.from_filelike(file)  # by its content, whatever its name
    for described in workbook.sheets_metadata:
        if described.typ == SheetTypeEnum.WorkSheet and described.visible == SheetVisibleEnum.Visible:
            sheet = workbook.get_sheet_by_name(described.name)
            if sheet.start:
                indent = [""] * sheet.start[1]  # so that columns are counted from A
                yield described.name, (indent + row for row in sheet.iter_rows())


def _write_parquet(path: Path, file: _BoundedFile) -> None:
    """As JSON Lines where it has lists or structs, and else as a table."""
    import pyarrow
    from pyarrow import parquet, types

    def values(column: Any) -> list[Any]:
        """Arrow writes a 32-bit 19.99 as 19.99, and a time with all its digits."""
        if types.is_map(column.type):
            return [dict(pairs or ()) for pairs in column.to_pylist()]
        with suppress(pyarrow.ArrowInvalid, pyarrow.ArrowNotImplementedError):
            column = column if types.is_nested(column.type) else column.cast(pyarrow.string())
        return list(column.to_pylist())

    source = parquet.ParquetFile(path, buffer_size=2**20, pre_buffer=False)
    names, is_nested = source.schema_arrow.names, any(map(types.is_nested, source.schema_arrow.types))
    if not is_nested:
        _write_rows(file, [names])
    for batch in source.iter_batches(ROWS_PER_BATCH, use_threads=False):
        rows = zip(*map(values, batch.columns), strict=True)
        if is_nested:
            for row in rows:
                file.write(json.dumps(dict(zip(names, row, strict=True)), default=str) + "\n")
        else:
            _write_rows(file, (("" if value is None else value for value in row) for row in rows))


def convert(kind: str, path: Path, folder: Path) -> list[str | None]:
    most_chars, names = limits.most_unpacked_bytes(path.stat().st_size), list[str | None]()
    for name, rows in _sheets(path) if kind == "workbook" else [(None, ())]:
        with (folder / str(len(names))).open("w", encoding="utf-8", newline="") as text:
            file = _BoundedFile(text, most_chars)
            _write_parquet(path, file) if name is None else _write_rows(file, rows)
            most_chars -= text.tell()
        names.append(name)
    return names


def main() -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with suppress(ValueError, OSError):  # a lower cap is already set, or the system has none
        resource.setrlimit(resource.RLIMIT_DATA, (limits.CONVERSION_MEMORY_BYTES,) * 2)
    try:
        print(json.dumps(convert(sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3]))))
    except MemoryError:
        sys.exit("memory allocation failed")
    except Exception as error:  # the readers have many errors of their own
        print(error or type(error).__name__, file=sys.stderr)
        sys.exit(UNREADABLE)


if __name__ == "__main__":
    main()
