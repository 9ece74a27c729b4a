"""Choosing part of some recorded traffic, by product and by time, and reading that part of a file."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from sellthrough.analysis.files.logs.reading import LogFile, read_log
from sellthrough.analysis.files.opening import open_sheets
from sellthrough.analysis.files.recording import FORMAT, VERSION, Header, Line, Traffic, read_header, read_lines
from sellthrough.analysis.files.text import Reading
from sellthrough.errors import InvalidInput

CHECKING_SHARE = 0.5  # of the work on a log; the rest is going through it in order


@dataclass(frozen=True)
class Selection:
    products: frozenset[str] = frozenset()  # all, if empty
    since_ms: int = 0
    until_ms: int = 2**62

    def has(self, product_id: str) -> bool:
        return not self.products or product_id in self.products

    def covers(self, product_id: str, at_ms: int) -> bool:
        return self.since_ms <= at_ms < self.until_ms and self.has(product_id)


def _selected(chunks: Iterable[list[Line]], selection: Selection) -> Iterator[list[Line]]:
    for chunk in chunks:
        for state in (line.state for line in chunk if line.state):
            state.sales = {
                product_id: ledger for product_id, ledger in state.sales.items() if selection.has(product_id)
            }
            state.offers = [offer for offer in state.offers if selection.has(offer.product_id)]
        yield [
            line
            for line in chunk
            if selection.since_ms <= line.now_ms < selection.until_ms
            and (not line.event or selection.has(line.event.product_id))
        ]


def open_recording_or_log(path: Path, selection: Selection, reading: Reading) -> Traffic | LogFile:
    sheets = open_sheets(path, replace(reading, advance=lambda share: reading.advance(CHECKING_SHARE * share)))
    if not (header := read_header(file := sheets[0])):
        return read_log(sheets, lambda row: selection.covers(row.product, row.at_ms))
    if header.source == "journal" and selection.since_ms:
        raise InvalidInput("a recorded journal cannot be entered in the middle; give --since to `record` instead")
    file.reading = reading
    return Traffic(header, read_lines(file) if selection == Selection() else _selected(read_lines(file), selection))


def read_traffic(path: Path, selection: Selection, reading: Reading, terms: Mapping[str, object] = {}) -> Traffic:
    """From a recording or a shop's log. `terms` are those for the products that it never opens."""
    if isinstance(opened := open_recording_or_log(path, selection, reading), Traffic):
        return opened
    chunks = opened.chunks_with_warnings(terms, lambda share: reading.advance((1 - CHECKING_SHARE) * share))
    return Traffic(Header(FORMAT, VERSION, "log"), chunks, opened.log.sales)
