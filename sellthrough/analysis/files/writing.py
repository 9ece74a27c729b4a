"""Writing a file so that its name tells the truth: it names the right format, and never stands for half a file."""

import gzip
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sellthrough.compression import zstd
from sellthrough.errors import InvalidInput

COMPRESSIONS = (".gz", ".zst", ".zstd")  # those that are written
_OTHER_COMPRESSIONS = (".bz2", ".xz", ".lz4", ".lzma", ".br", ".snappy", ".zip", ".7z", ".rar", ".tar", ".tgz")
_OTHER_FORMATS = (
    *(".csv", ".tsv", ".tab", ".psv"),
    *(".xlsx", ".xls", ".xlsm", ".xlsb", ".ods", ".numbers"),
    *(".parquet", ".pq", ".avro", ".orc", ".arrow", ".feather", ".sqlite", ".sqlite3", ".duckdb", ".sql"),
    *(".xml", ".html", ".htm", ".pdf", ".docx", ".yaml", ".yml", ".toml"),
)


def split_ending(path: Path) -> tuple[str, list[str]]:
    """The ending that names the format, and those after it that name a compression, all in lower case.

    >>> split_ending(Path("orders.2030.CSV.gz")), split_ending(Path("sale"))
    (('.csv', ['.gz']), ('', []))
    """
    endings = [f".{part}" for part in path.name.lower().rstrip(". ").split(".")[1:]]
    compressions: list[str] = []
    while endings and endings[-1] in (*COMPRESSIONS, *_OTHER_COMPRESSIONS):
        compressions.insert(0, endings.pop())
    return endings[-1] if endings else "", compressions


def check_recording_name(path: Path) -> None:
    ending, compressions = split_ending(path)
    if ending in _OTHER_FORMATS:
        raise InvalidInput(
            f"a recording is JSON Lines, and the name {path.name} promises {ending}; end it in .jsonl, or export "
            "orders and refunds as CSV or xlsx with `sellthrough orders FILE`"
        )
    if compressions and compressions[-1] not in COMPRESSIONS:
        raise InvalidInput(f"a recording can be compressed as .gz or .zst, not as {compressions[-1]}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields an empty file beside `path`. It takes that name if the block succeeds, and is deleted otherwise."""
    target = path.resolve()
    if target.exists() and not target.is_file():
        raise InvalidInput(f"{path} is not a regular file")
    part = target.with_name(f".sellthrough-{secrets.token_hex(4)}.part")
    try:
        part.touch(exist_ok=False)
    except OSError as error:
        raise InvalidInput(f"cannot write {path}: {error.strerror}") from None
    try:
        if target.exists():
            shutil.copymode(target, part)
        yield part
        with part.open("rb") as written:
            os.fsync(written.fileno())
        os.replace(part, target)
    finally:
        part.unlink(missing_ok=True)


def create(path: Path, like: Path) -> Any:
    """A binary file to write, compressed as the suffix of `like` asks."""
    suffix = like.suffix.lower()
    if suffix == ".gz":
        return gzip.open(path, "wb", compresslevel=1)
    return zstd.open(path, "wb") if suffix in (".zst", ".zstd") else path.open("wb")
