"""A user's file as text: in any encoding, with any line ending, a piece at a time."""

import codecs
import re
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import cached_property
from pathlib import Path

from sellthrough.analysis.files import limits, unpacking
from sellthrough.errors import InvalidInput, shown

OWN_START = b'{"format":"sellthrough'  # always UTF-8
START_CHARS = 64 * 1024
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

    columns: Mapping[str, str] = field(default_factory=dict)  # role, the column's name or number
    events: Mapping[str, str] = field(default_factory=dict)  # the file's event type, its meaning
    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    warn: Callable[[str], None] = lambda _: None
    advance: Callable[[float], None] = lambda _: None  # by this share of the work
    sheet: str | None = None
    time_zone: tzinfo | None = None  # of times that name none
    rows_are: str | None = None  # the meaning of rows that have no known event type
    currency: str | None = None  # of amounts that name none
    in_cents: bool = False


@dataclass(frozen=True)
class CatalogueFile:
    """Which file holds a catalogue, and what the user said about it."""

    path: Path
    reading: Reading = field(default_factory=Reading)
    ignored_columns: tuple[str, ...] = ()


class TextFile:
    """It can be read many times over."""

    is_converted = False  # from a workbook or Parquet, and so written by us

    def __init__(self, path: Path, reading: Reading) -> None:
        unpacking.check_is_file(path)
        self.path, self.name, self.reading = path, str(path), reading
        self.is_cut = False  # the compressed stream stops short
        self.ends_line = True
        self.longest_line = limits.RECORD_CHARS
        if unpacking.is_compressed(path):
            deque(self._pieces(), 0)  # one that expands too far is refused before any slow work is done on it
        self.encoding = reading.encoding or self._detect()
        try:
            b"a".decode(self.encoding, "ignore")
        except (LookupError, ValueError):
            raise InvalidInput(f"--encoding {shown(self.encoding)} is unknown; try utf-8 or cp1252") from None

    def place(self, line: int) -> str:
        return f"{'row' if self.is_converted else 'line'} {line}"

    def error(self, line: int, cause: object) -> InvalidInput:
        return InvalidInput(f"{self.name}, {self.place(line)}: {cause}")

    def _pieces(self, advance: Callable[[float], None] = lambda _: None) -> Iterator[bytes]:
        try:
            yield from unpacking.pieces(self.path, advance)
        except EOFError:
            self.is_cut = True

    def _detect(self) -> str:
        start = next(self._pieces(), b"")
        if start.startswith((unpacking.ZIP_START, b"PAR1", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF", b"Obj\x01")):
            raise InvalidInput(f"{self.path} is not text, or is packed twice; unpack it, or export it as CSV")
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
        import charset_normalizer

        best, letters = charset_normalizer.from_bytes(sample).best(), re.findall(rb"[\x80-\xff]+", sample)
        are_accents = sum(map(len, letters)) < 2 * len(letters)  # among Latin letters, not words of another script
        is_western = are_accents and "\ufffd" not in sample.decode("cp1252", "replace")
        encoding = "cp1252" if is_western or best is None else best.encoding
        self.reading.warn(f"{self.path} is not UTF-8, and was read as {encoding}; if names look wrong, give --encoding")
        return encoding

    def texts(self, counted: bool = False) -> Iterator[str]:
        """The text in pieces, with every line ending as a line feed. `counted` moves the progress bar."""
        decoder, held, number = codecs.getincrementaldecoder(self.encoding)(), "", 1
        for piece in self._pieces(self.reading.advance) if counted else self._pieces():
            try:
                text = held + decoder.decode(piece)
            except UnicodeError as error:
                line = number + piece[: getattr(error, "start", 0)].count(b"\n")
                raise self.error(line, f"this is not {self.encoding} text; give the right --encoding") from None
            held = "\r" if text.endswith("\r") else ""  # its "\n" may start the next piece
            text = text.removesuffix(held).replace("\ufeff", "")  # joined files have marks in the middle too
            text = _LINE_END.sub("\n", text) if "\r" in text else text
            number += text.count("\n")
            yield text
        if held:
            yield "\n"

    def blocks(self, counted: bool = False) -> Iterator[list[str]]:
        """Lists of lines, without their endings."""
        unfinished: list[str] = []
        length, number = 0, 1
        for text in self.texts(counted):
            *lines, rest = text.split("\n")
            if lines:
                lines[0] = "".join([*unfinished, lines[0]])
                unfinished, length, number = [], 0, number + len(lines)
                yield lines
            unfinished.append(rest)
            if (length := length + len(rest)) > self.longest_line:
                raise self.error(number, f"the line is longer than the limit of {self.longest_line:,} characters")
        if length and not self.is_cut:
            self.ends_line = False
            yield ["".join(unfinished)]

    def lines(self, counted: bool = False) -> Iterator[str]:
        for block in self.blocks(counted):
            yield from block

    @cached_property
    def start(self) -> str:
        """The beginning of the text, past blank lines and comments. It says what kind of file this is."""
        text = ""
        for piece in self.texts():
            if len(text := (text + piece).lstrip()) >= START_CHARS:
                break
        return re.sub(r"\A(?:(?:#|//|```).*\s*)+", "", text[:START_CHARS])

    def warn_of_cut(self) -> None:
        self.reading.warn(f"{self.name} is cut off; what it holds was read")
