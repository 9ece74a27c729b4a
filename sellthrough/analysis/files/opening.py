"""The one way that a user's table or log is opened, whether it is text, a workbook or Parquet."""

import json
import os
import subprocess
import sys
import tempfile
import zipfile
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from sellthrough.analysis.files import converter, limits, unpacking
from sellthrough.analysis.files.text import Reading, TextFile
from sellthrough.errors import InvalidInput, shown

_IN_WORKBOOKS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}  # xlsx, xlsb and ods
# Threads, and the allocator that Arrow prefers, would take much of the converter's memory before it has read a byte.
_FRUGAL = {"ARROW_DEFAULT_MEMORY_POOL": "system", "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


class _Converted(TextFile):
    """A sheet or a Parquet file, as text in a temporary folder that lasts as long as this does."""

    is_converted = True

    def __init__(self, name: str, folder: tempfile.TemporaryDirectory[str], number: int, reading: Reading) -> None:
        super().__init__(Path(folder.name, str(number)), replace(reading, encoding="utf-8"))
        self.name, self._folder = name, folder


def _is_zipped_workbook(path: Path) -> bool:
    """Raises for one that is too large."""
    try:
        with zipfile.ZipFile(path) as archive:
            if _IN_WORKBOOKS.isdisjoint(archive.namelist()):
                return False
            most_bytes = min(limits.WORKBOOK_BYTES, limits.most_unpacked_bytes(path.stat().st_size))
            if (size := sum(member.file_size for member in archive.infolist())) > most_bytes:
                raise InvalidInput(
                    f"{path} unpacks to {size:,} bytes, over its limit of {most_bytes:,}; save it as CSV"
                )
            if damaged := archive.testzip():  # which also shows that the sizes are true
                raise zipfile.BadZipFile(f"its part {shown(damaged)} cannot be read")
            return True
    except InvalidInput:
        raise
    except (*unpacking.DAMAGE, EOFError) as error:
        raise InvalidInput(f"{path} is a damaged or cut-off spreadsheet or zip archive: {error}") from None


def _kind_of(path: Path) -> str | None:
    """None for text."""
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"PAR1":
        if not find_spec("pyarrow"):
            raise InvalidInput(
                f'{path} is Parquet, which needs `pip install "sellthrough[parquet]"`, or pyarrow itself'
            )
        return "Parquet file"
    is_workbook = start == b"\xd0\xcf\x11\xe0" or (start == unpacking.ZIP_START and _is_zipped_workbook(path))
    return "workbook" if is_workbook else None


def _convert(kind: str, path: Path, folder: str) -> list[str | None]:
    command = [sys.executable, "-P", "-m", converter.__name__, kind, str(path), folder]
    done = subprocess.run(command, capture_output=True, env=os.environ | _FRUGAL, text=True, errors="replace")
    if not done.returncode:
        return list(json.loads(done.stdout))
    cause = " ".join(done.stderr.split())[:200]
    if any(words in done.stderr for words in ("alloc", "capacity overflow", "limit exceeded")):
        cause = f"it needs over {limits.CONVERSION_MEMORY_BYTES // 2**20:,} MB of memory, which is the limit"
    elif done.returncode != converter.TOO_LARGE:
        cause = f"this {kind} is damaged, or has a password" + f" ({cause})" * (done.returncode == converter.UNREADABLE)
    raise InvalidInput(f"{path}: {cause}; save it as CSV")


def open_sheets(path: Path, reading: Reading) -> list[TextFile]:
    """A workbook's visible sheets that hold something, or the one that was asked for. Any other file is one sheet."""
    unpacking.check_is_file(path)
    kind = _kind_of(path)
    if reading.sheet is not None and kind != "workbook":
        raise InvalidInput(f"--sheet needs a workbook, and {path} is not one")
    if kind is None:
        return [TextFile(path, reading)]
    folder = tempfile.TemporaryDirectory(prefix="sellthrough-")
    names = _convert(kind, path, folder.name)
    wanted = (reading.sheet or "").casefold()
    chosen = [number for number, name in enumerate(names) if wanted in ("", (name or "").casefold())]
    if not chosen:
        raise InvalidInput(
            f"{path} has no sheet {shown(reading.sheet)}, only {names[:20]}" if names else f"{path} is empty"
        )
    of_sheet = replace(reading, advance=lambda share: reading.advance(share / len(chosen)))
    return [
        _Converted(f"{path}, sheet {shown(names[number])}" if len(names) > 1 else str(path), folder, number, of_sheet)
        for number in chosen
    ]
