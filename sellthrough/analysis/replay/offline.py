"""Recorded traffic through the state machine, on the recorded clock."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from sellthrough.analysis.files.recording import Line
from sellthrough.analysis.replay.preparing import RecordedBuyers
from sellthrough.analysis.replay.verify import restore
from sellthrough.sale.events import Arrival, Purchase
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.rules.catalog import Catalog


@dataclass
class Replayed:
    """A replay's offers and results, counted by status, and the buyers who answered them."""

    offers: Counter[str] = field(default_factory=Counter)
    results: Counter[str] = field(default_factory=Counter)
    buyers: RecordedBuyers = field(default_factory=RecordedBuyers)


def replay(chunks: Iterable[list[Line]], has_watermarks: bool) -> tuple[Replayed, dict[str, Ledger]]:
    """Price the traffic anew. Returns the counts of answers, and each product's last ledger."""
    catalogs: defaultdict[int, Catalog] = defaultdict(Catalog)
    replayed = Replayed()
    for chunk in chunks:
        for line in chunk:
            catalog, event = catalogs[line.partition], line.event
            if event is None:
                restore(catalog, line)
                continue
            if not has_watermarks:
                catalog.advance(line.now_ms)
            answer = catalog.apply(
                replayed.buyers.answer(event) if type(event) is Purchase else event, line.at_ms, line.now_ms
            )
            if type(event) is Arrival:
                replayed.offers[answer.status] += 1
                replayed.buyers.note_offer(line, answer.price)
            else:
                replayed.results[answer.status] += 1
    return replayed, {
        product_id: sale.ledger for catalog in catalogs.values() for product_id, sale in catalog.sales.items()
    }
