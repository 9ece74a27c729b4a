"""The one way a user's file is opened: any compression, any encoding, any line ending, a piece at a time."""

import codecs
import gzip
import re
import sys
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import charset_normalizer

from sellthrough.errors import InvalidInput, shown

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

PIECE_BYTES = 256 * 1024
LINE_CHARS = 64 * 2**20
OWN_START = b'{"format":"sellthrough'  # always UTF-8
_LINE_END = re.compile(r"\r\n?")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


@dataclass(frozen=True)
class Reading:
    """What the user said about a file, and where to report on reading it."""

    columns: Mapping[str, str] = field(default_factory=dict)  # role, the column's name
    events: Mapping[str, str] = field(default_factory=dict)  # the file's event type, its meaning
    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    warn: Callable[[str], None] = lambda _: None
    advance: Callable[[float], None] = lambda _: None  # by this share of the work


def create(path: Path, like: Path) -> Any:
    """A binary file to write, compressed as the suffix of `like` asks."""
    suffix = like.suffix.lower()
    if suffix == ".gz":
        return gzip.open(path, "wb", compresslevel=1)
    return zstd.open(path, "wb") if suffix in (".zst", ".zstd") else path.open("wb")


class TextFile:
    """It can be read many times over."""

    def __init__(self, path: Path, reading: Reading) -> None:
        if not path.is_file():
            raise InvalidInput(f"{path} is not a regular file" if path.exists() else f"{path} does not exist")
        self.path, self.reading = path, reading
        self.is_cut = False  # the compressed stream stops short
        self.ends_line = True
        self.encoding = reading.encoding or self._detect()
        try:
            b"a".decode(self.encoding, "ignore")
        except LookupError:
            raise InvalidInput(f"--encoding {shown(self.encoding)} is unknown; try utf-8 or cp1252") from None

    def error(self, line: int, cause: object) -> InvalidInput:
        return InvalidInput(f"{self.path}, line {line}: {cause}")

    def _pieces(self, advance: Callable[[float], None] = lambda _: None) -> Iterator[bytes]:
        with ExitStack() as stack:
            raw = stack.enter_context(self.path.open("rb"))
            start, size, done = raw.peek(4)[:4], max(1, self.path.stat().st_size), 0
            if start in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
                raise InvalidInput(f"{self.path} is a spreadsheet or a zip archive; save it as CSV, or unpack it")
            opener: Any = gzip.open if start[:2] == b"\x1f\x8b" else zstd.open if start == b"\x28\xb5\x2f\xfd" else None
            stream = stack.enter_context(opener(raw)) if opener else raw
            try:
                while piece := stream.read1(PIECE_BYTES):
                    advance((raw.tell() - done) / size)
                    done = raw.tell()
                    yield piece
            except EOFError:
                self.is_cut = True
            except (gzip.BadGzipFile, zlib.error, zstd.ZstdError) as error:
                raise InvalidInput(f"{self.path} is damaged: {error}") from None

    def _detect(self) -> str:
        start = next(self._pieces(), b"")
        for mark, encoding in (*_MARKS, (OWN_START, "utf-8")):
            if start.startswith(mark):
                return encoding
        odd, even = start[1:2_000:2].count(0), start[:2_000:2].count(0)
        if 4 * max(odd, even) > len(start[:2_000]):
            return "utf-16-le" if odd > even else "utf-16-be"
        decoder = codecs.getincrementaldecoder("utf-8")()
        for piece in self._pieces():
            try:
                decoder.decode(piece)
            except UnicodeDecodeError:
                return self._guess(b"\n".join(line for line in piece.splitlines() if not line.isascii()))
        return "utf-8"

    def _guess(self, sample: bytes) -> str:
        """Code pages cannot be told apart for certain, so the guess is said aloud. The commonest wins a doubt."""
        matches = charset_normalizer.from_bytes(sample)
        best, letters = matches.best(), re.findall(rb"[\x80-\xff]+", sample)
        scattered = sum(map(len, letters)) < 2 * len(
            letters
        )  # accents among Latin letters, not words of another script
        western = scattered and "\ufffd" not in sample.decode("cp1252", "replace")
        encoding = "cp1252" if western or best is None else best.encoding
        self.reading.warn(f"{self.path} is not UTF-8, and was read as {encoding}; if names look wrong, give --encoding")
        return encoding

    def blocks(self, counted: bool = False) -> Iterator[list[str]]:
        """Lists of lines, without their endings. `counted` moves the progress bar."""
        decoder, rest, number = codecs.getincrementaldecoder(self.encoding)(), "", 1
        for piece in self._pieces(self.reading.advance) if counted else self._pieces():
            try:
                text = rest + decoder.decode(piece)
            except UnicodeError as error:
                line = number + piece[: getattr(error, "start", 0)].count(b"\n")
                raise self.error(line, f"this is not {self.encoding} text; give the right --encoding") from None
            held = "\r" if text.endswith("\r") else ""  # its "\n" may start the next piece
            text = text.removesuffix(held).replace("\ufeff", "")  # joined files have marks in the middle too
            *lines, rest = (_LINE_END.sub("\n", text) if "\r" in text else text).split("\n")
            rest += held
            if len(rest) > LINE_CHARS:
                raise self.error(number, f"the line is longer than {LINE_CHARS:,} characters")
            number += len(lines)
            yield lines
        if rest and not self.is_cut:
            self.ends_line = rest.endswith("\r")
            yield [rest.removesuffix("\r")]

    def lines(self, counted: bool = False) -> Iterator[str]:
        for block in self.blocks(counted):
            yield from block

    def first_line(self) -> str:
        lines = (line.strip() for line in self.lines())
        return next((line for line in lines if line and not line.startswith(("#", "//", "```"))), "")

    def warn_of_cut(self) -> None:
        self.reading.warn(f"{self.path} is cut off; what it holds was read")
