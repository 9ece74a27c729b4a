"""A file's bytes, through any compression."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from sellthrough.analysis.files import limits
from sellthrough.compression import zstd
from sellthrough.errors import InvalidInput

PIECE_BYTES = 256 * 1024
ZIP_START = b"PK\x03\x04"
# What the decompressors raise for bad bytes. zipfile refuses a password, or a method that it lacks, as a RuntimeError.
DAMAGE = (OSError, ValueError, RuntimeError, zlib.error, zstd.ZstdError, lzma.LZMAError, zipfile.BadZipFile)


def check_is_file(path: Path) -> None:
    if not path.is_file():
        raise InvalidInput(f"{path} is not a regular file" if path.exists() else f"{path} does not exist")


def _only_file_in_zip(raw: IO[bytes]) -> IO[bytes]:
    archive = zipfile.ZipFile(raw)
    names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", name)]
    if len(names) != 1:
        raise InvalidInput(f"it is a zip archive of {len(names):,} files; unpack it, and give one")
    return archive.open(names[0])


_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"\x28\xb5\x2f\xfd": zstd.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    ZIP_START: _only_file_in_zip,
}


def _opener(raw: Any) -> Callable[[IO[bytes]], Any] | None:
    return next((opener for start, opener in _OPENERS.items() if re.match(start, raw.peek(8))), None)


def is_compressed(path: Path) -> bool:
    with path.open("rb") as raw:
        return _opener(raw) is not None


def pieces(path: Path, advance: Callable[[float], None]) -> Iterator[bytes]:
    """Raises `EOFError` where compressed data stops short, after all that it holds."""
    size, done, unpacked = max(1, path.stat().st_size), 0, 0
    with ExitStack() as stack:
        raw = stack.enter_context(path.open("rb"))
        try:
            stream = stack.enter_context(opener(raw)) if (opener := _opener(raw)) else raw
            while piece := stream.read1(PIECE_BYTES):
                unpacked += len(piece)
                if unpacked > limits.most_unpacked_bytes(raw.tell()):
                    raise InvalidInput(
                        f"it expands over {limits.EXPANSION} times, which is the limit; if it is real, unpack it first"
                    )
                advance((raw.tell() - done) / size)
                done = raw.tell()
                yield piece
        except InvalidInput as error:
            raise InvalidInput(f"{path}: {error}") from None
        except DAMAGE as error:
            raise InvalidInput(f"{path} is damaged, or cannot be unpacked: {error}") from None
