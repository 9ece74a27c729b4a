"""Each recorded sale as a backtest needs it: who came when, what they saw, and what they did."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field

from sellthrough.analysis.files.recording import Line
from sellthrough.analysis.replay.preparing import read_answer, shown_price
from sellthrough.errors import InvalidInput
from sellthrough.sale.events import Arrival, Command, Purchase
from sellthrough.sale.money import to_minor
from sellthrough.sale.term_rules import opening_terms, updated_terms
from sellthrough.sale.terms import Terms


@dataclass(slots=True)
class Visit:
    """One buyer's look at a price, reloads included. `wanted` means that they tried to buy."""

    at_ms: int
    price: int  # in minor units; 0 if none was shown
    wanted: bool = False
    answered_ms: int | None = None


@dataclass
class History:
    """One recorded sale: its visits in order, and what it charged in minor units."""

    product_id: str
    terms: Terms  # as they were in the end
    closed: bool = False
    visits: list[Visit] = field(default_factory=list)
    charged: int = 0
    _by_arrival: dict[str, Visit] = field(default_factory=dict)
    _by_buyer: dict[str, Visit] = field(default_factory=dict)

    def arrive(self, event: Arrival, line: Line) -> None:
        if line.answer and read_answer(line.answer).status in ("paused", "closed", "stale"):
            return  # no policy would have made an offer
        price = round(to_minor(shown, self.terms.currency)) if (shown := shown_price(line)) else 0
        visit = self._by_arrival.get(event.arrival_id)
        if visit is None and (last := self._by_buyer.get(event.buyer_id or "")):
            is_open = last.answered_ms is None and line.at_ms - last.at_ms <= self.terms.offer_ttl_ms
            visit = last if is_open and price in (0, last.price) else None  # a reload
        if visit is None:
            visit = Visit(line.at_ms, price)
            self.visits.append(visit)
        visit.price = visit.price or price  # in a dump of the topics, the offer follows its arrival
        self._by_arrival[event.arrival_id] = visit
        if event.buyer_id:
            self._by_buyer[event.buyer_id] = visit

    def settle(self, event: Purchase, line: Line) -> None:
        visit = self._by_arrival.get(event.arrival_id)
        status = read_answer(line.answer).status if line.answer else "confirmed"
        if visit is None or not visit.price or visit.answered_ms is not None or status == "unknown_offer":
            return
        visit.answered_ms, visit.wanted = line.at_ms, event.action == "buy"
        if visit.wanted and status == "confirmed":
            self.charged += visit.price

    def evidence(self) -> dict[int, tuple[int, int]]:
        """Offers and sales by price, ascending."""
        offers = Counter(visit.price for visit in self.visits if visit.price)
        sales = Counter(visit.price for visit in self.visits if visit.wanted)
        return {price: (offers[price], sales[price]) for price in sorted(offers)}


def histories(chunks: Iterable[list[Line]]) -> list[History]:
    """Every sale in the recording, in order of opening. A product that is opened again has several."""
    sales: list[History] = []
    current: dict[str, History] = {}
    for line in (line for chunk in chunks for line in chunk):
        event = line.event
        sale = current.get(event.product_id) if event else None
        if isinstance(event, Command) and not (line.answer and read_answer(line.answer).status == "refused"):
            with suppress(InvalidInput):  # a worker would have refused it too
                if event.action == "open" and (sale is None or sale.closed):
                    sale = History(event.product_id, opening_terms(event.terms))
                    sales.append(sale)
                    current[event.product_id] = sale
                elif sale and event.action == "update":
                    sale.terms = updated_terms(sale.terms, event.terms)
                elif sale and event.action == "close":
                    sale.closed = True
        elif sale and isinstance(event, Arrival) and not sale.closed:
            sale.arrive(event, line)
        elif sale and isinstance(event, Purchase):
            sale.settle(event, line)
    return sales
