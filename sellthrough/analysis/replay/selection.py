"""Choosing part of some recorded traffic, by product and by time, and reading that part of a file."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from sellthrough.analysis.files.recording import FORMAT, VERSION, Header, Line, Traffic, read_header, read_lines
from sellthrough.analysis.files.shop_log import read_shop_log
from sellthrough.analysis.files.text import Reading, TextFile
from sellthrough.errors import InvalidInput


@dataclass(frozen=True)
class Selection:
    products: frozenset[str] = frozenset()  # all, if empty
    since_ms: int = 0
    until_ms: int = 2**62

    def has(self, product_id: str) -> bool:
        return not self.products or product_id in self.products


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


def read_traffic(path: Path, selection: Selection, reading: Reading) -> Traffic:
    """From a recording or a shop's log."""
    file = TextFile(path, reading)
    header = read_header(file)
    if header and header.source == "journal" and selection.since_ms:
        raise InvalidInput("a recorded journal cannot be entered in the middle; give --since to `record` instead")
    chunks = read_lines(file) if header else read_shop_log(file)
    return Traffic(
        header or Header(FORMAT, VERSION, "log"), chunks if selection == Selection() else _selected(chunks, selection)
    )
