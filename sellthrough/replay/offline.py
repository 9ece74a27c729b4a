"""Recorded traffic through the state machine, on the recorded clock."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from sellthrough.events import Arrival, Purchase
from sellthrough.files.recording import Line
from sellthrough.ledger import Ledger
from sellthrough.market import Market
from sellthrough.replay.preparing import Buyers
from sellthrough.replay.verify import restore


@dataclass
class Replayed:
    """Answers, by status."""

    offers: Counter[str] = field(default_factory=Counter)
    results: Counter[str] = field(default_factory=Counter)
    buyers: Buyers = field(default_factory=Buyers)


def replay(chunks: Iterable[list[Line]], has_horizons: bool) -> tuple[Replayed, dict[str, Ledger]]:
    markets: defaultdict[int, Market] = defaultdict(Market)
    found = Replayed()
    for chunk in chunks:
        for line in chunk:
            market, event = markets[line.partition], line.event
            if event is None:
                restore(market, line)
                continue
            if not has_horizons:
                market.advance(line.now_ms)
            answer = market.apply(
                found.buyers.answer(event) if type(event) is Purchase else event, line.at_ms, line.now_ms
            )
            if type(event) is Arrival:
                found.offers[answer.status] += 1
                found.buyers.note_offer(line, answer.price)
            else:
                found.results[answer.status] += 1
        for market in markets.values():
            market.book.changed.clear()
    return found, {product_id: sale.ledger for market in markets.values() for product_id, sale in market.sales.items()}
