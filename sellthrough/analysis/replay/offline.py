"""Recorded traffic through the state machine, on the recorded clock."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from sellthrough.analysis.files.recording import Line
from sellthrough.analysis.replay.preparing import Buyers
from sellthrough.analysis.replay.verify import restore
from sellthrough.sale.catalog import Catalog
from sellthrough.sale.events import Arrival, Purchase
from sellthrough.sale.ledger import Ledger


@dataclass
class Replayed:
    """Answers, by status."""

    offers: Counter[str] = field(default_factory=Counter)
    results: Counter[str] = field(default_factory=Counter)
    buyers: Buyers = field(default_factory=Buyers)


def replay(chunks: Iterable[list[Line]], has_watermarks: bool) -> tuple[Replayed, dict[str, Ledger]]:
    catalogs: defaultdict[int, Catalog] = defaultdict(Catalog)
    found = Replayed()
    for chunk in chunks:
        for line in chunk:
            catalog, event = catalogs[line.partition], line.event
            if event is None:
                restore(catalog, line)
                continue
            if not has_watermarks:
                catalog.advance(line.now_ms)
            answer = catalog.apply(
                found.buyers.answer(event) if type(event) is Purchase else event, line.at_ms, line.now_ms
            )
            if type(event) is Arrival:
                found.offers[answer.status] += 1
                found.buyers.note_offer(line, answer.price)
            else:
                found.results[answer.status] += 1
        for catalog in catalogs.values():
            catalog.offers.changed.clear()
    return found, {
        product_id: sale.ledger for catalog in catalogs.values() for product_id, sale in catalog.sales.items()
    }
