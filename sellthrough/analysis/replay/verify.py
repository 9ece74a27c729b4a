"""Recomputing a journal's decisions."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import msgspec

from sellthrough.analysis.files.recording import Line
from sellthrough.sale.catalog import Catalog


@dataclass(frozen=True)
class Difference:
    """A recorded line, and the different answer that it gets now."""

    line: Line
    recomputed: bytes


def restore(catalog: Catalog, line: Line) -> None:
    """Apply a line that is not an event."""
    if line.watermark_ms is not None:
        catalog.advance(line.watermark_ms)
    if line.state:
        for product_id, ledger in line.state.sales.items():
            catalog.restore_sale(product_id, ledger)
        catalog.restore_offers(line.state.offers)


def _same(recorded: bytes, recomputed: bytes) -> bool:
    """Spacing does not matter, nor does a field that a later release added."""
    before, now = msgspec.json.decode(recorded or b"null"), msgspec.json.decode(recomputed)
    return isinstance(before, dict) and {"status", "price"} <= before.keys() and before.items() <= now.items()


def verify(chunks: Iterable[list[Line]]) -> tuple[int, Difference | None]:
    """The number of decisions that came out the same, and the first that did not."""
    catalogs: defaultdict[int, Catalog] = defaultdict(Catalog)
    encode, count = msgspec.json.Encoder().encode, 0
    for chunk in chunks:
        for line in chunk:
            if line.event is None:
                restore(catalogs[line.partition], line)
                continue
            recomputed = encode(catalogs[line.partition].apply(line.event, line.at_ms, line.now_ms))
            if recomputed != (recorded := bytes(line.answer)) and not _same(recorded, recomputed):
                return count, Difference(line, recomputed)
            count += 1
        for catalog in catalogs.values():
            catalog.offers.changed.clear()
    return count, None
