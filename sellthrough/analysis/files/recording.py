"""Recordings: JSON Lines, with a header first and a count last. docs/replay.md describes the format."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

import msgspec

from sellthrough.analysis.files import limits
from sellthrough.analysis.files.logs.logged_sale import LoggedSale
from sellthrough.analysis.files.text import TextFile
from sellthrough.analysis.files.writing import create, replacing
from sellthrough.errors import InvalidInput, SellthroughError
from sellthrough.sale.events import Event
from sellthrough.sale.ledger import ForgottenSale
from sellthrough.sale.limits import LATEST_SECONDS
from sellthrough.sale.remembered.offers import OfferState
from sellthrough.sale.stored import load_ledger, upgraded_offer

FORMAT = "sellthrough-recording"
VERSION = 3  # earlier formats lack only fields that have defaults


class Header(msgspec.Struct):
    format: str
    version: int
    source: str  # "journal" has the decisions; "inputs" has not
    prefix: str | None = None


class State(msgspec.Struct, omit_defaults=True):
    """A piece of what a partition knew when the recording starts. Its sales come before its offers."""

    sales: dict[str, Any] = msgspec.field(default_factory=dict)  # each a `Ledger`
    offers: list[OfferState] = msgspec.field(default_factory=list, name="tickets")
    forgotten_sales: dict[str, ForgottenSale] = msgspec.field(default_factory=dict)

    def __post_init__(self) -> None:
        """A recording has them in the format of the release that made it."""
        self.sales = {product: load_ledger(msgspec.json.encode(ledger)) for product, ledger in self.sales.items()}
        self.offers = list(map(upgraded_offer, self.offers))


class Line(msgspec.Struct, omit_defaults=True, gc=False):
    """An event with its answer, or a move of the watermark, or a piece of state, or the end."""

    partition: int = 0
    now_ms: Annotated[int, msgspec.Meta(ge=0, le=1_000 * int(LATEST_SECONDS))] = 0  # when it was read
    at_ms: int = 0  # the event's own timestamp
    event: Event | None = None
    answer: msgspec.Raw = msgspec.Raw()  # exactly as published
    price: Decimal | None = None  # in a shop's log: the price that the buyer saw
    watermark_ms: int | None = msgspec.field(default=None, name="horizon_ms")
    state: State | None = None
    revisions: dict[str, int] | None = None  # of what makes the partition's decisions from here on
    rewound: bool = False  # with a watermark: times in the future were brought back to it and to `now_ms`
    end: int | None = None  # the number of lines between the header and this one


@dataclass
class Traffic:
    """Recorded traffic from any source, in order. It can be gone through once."""

    header: Header
    chunks: Iterator[list[Line]]
    logged_sales: Mapping[str, LoggedSale] = field(default_factory=dict)  # of a shop's log, by product


def write_recording(path: Path, header: Header, chunks: Iterable[list[Line]]) -> int:
    """Returns the number of events. The file gets its name only once it is whole."""
    encoder, lines, events = msgspec.json.Encoder(), 0, 0
    with replacing(path) as part, create(part, like=path) as file:
        file.write(encoder.encode_lines([header]))
        for chunk in chunks:
            file.write(encoder.encode_lines(chunk))
            lines += len(chunk)
            events += sum([line.event is not None for line in chunk])
        file.write(encoder.encode_lines([Line(end=lines)]))
    return events


def read_header(file: TextFile) -> Header | None:
    """None if the file is not a recording."""
    first_line = file.start.partition("\n")[0]
    try:
        header = msgspec.json.decode(first_line, type=Header)
    except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
        if FORMAT in first_line:
            raise file.error(1, f"the recording's header is damaged: {error}") from None
        return None
    if header.format == FORMAT and header.version > VERSION:
        raise SellthroughError(
            f"{file.path} has format {header.version}, and this release reads up to {VERSION}; upgrade sellthrough"
        )
    return header if header.format == FORMAT else None


def read_lines(file: TextFile) -> Iterator[list[Line]]:
    decode, number, count, end = msgspec.json.Decoder(Line).decode, 0, -1, None
    broken: InvalidInput | None = None
    file.longest_line = limits.RECORDING_LINE_CHARS
    for block in file.blocks(counted=True):
        chunk = []
        for text in block:
            number += 1
            if not text or text.isspace():
                continue
            if broken or end is not None:
                raise broken or file.error(number, "the recording goes on after its end; were two files joined?")
            try:
                line = decode(text)
            except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
                broken = file.error(number, error)
                continue
            end = line.end
            if end is None:
                count += 1
                if count > 0:  # line 0 is the header
                    chunk.append(line)
        yield chunk
    if broken and file.ends_line:
        raise broken
    if end is None:
        file.warn_of_cut()
    elif end != count:
        file.reading.warn(f"{file.path} was written with {end:,} lines and now has {count:,}")
