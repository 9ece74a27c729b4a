"""Each recorded sale as a backtest needs it: who came when, what they saw, and what they did."""

from bisect import insort
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal

from sellthrough.analysis.files.logs.linking import AddedView
from sellthrough.analysis.files.recording import Line
from sellthrough.analysis.replay.preparing import read_answer, shown_price
from sellthrough.errors import InvalidInput
from sellthrough.sale.events import Arrival, Command, Purchase
from sellthrough.sale.money import to_minor
from sellthrough.sale.terms import Terms
from sellthrough.sale.terms.reading import opening_terms, updated_terms


@dataclass(slots=True)
class Visit:
    """One buyer's look at a price, reloads and returns included. `wanted` means that they tried to reserve or buy."""

    at_ms: int
    price: int  # in minor units; 0 if none was shown
    wanted: bool = False
    answered_ms: int | None = None  # of the buy, if there was one
    quantity: int = 1
    cart: Literal["refused", "unpaid", "paid"] | None = None
    charged: int = field(default=0, compare=False)  # for the latest order
    came_back: bool = False  # for a new offer, without having ordered


def _likely_status(visit: Visit, event: Purchase) -> str:
    """For a log that has no answers: what a sale with stock to spare would have said."""
    has_declined = visit.answered_ms is not None and not visit.wanted
    if event.attempt_id is None and (visit.charged or has_declined):
        return "already_bought" if visit.charged else "declined"
    return {"reserve": "reserved", "buy": "confirmed"}.get(event.action, "declined")


@dataclass
class History:
    """One recorded sale: its visits in order, and what it charged in minor units."""

    product_id: str
    terms: Terms  # as they were in the end
    closed: bool = False
    visits: list[Visit] = field(default_factory=list)
    charged: int = 0
    unviewed_orders: int = 0  # that could be tied to no view, and count as visitors of their own
    _by_arrival: dict[str, Visit] = field(default_factory=dict)
    _by_buyer: dict[str, Visit] = field(default_factory=dict)
    _previews: set[str] = field(default_factory=set)  # arrivals with learn: false, which count only if they order
    _attempts: set[tuple[str, str, str | None]] = field(default_factory=set)

    def arrive(self, event: Arrival, line: Line) -> None:
        if line.answer and read_answer(line.answer).status in ("not_started", "paused", "closed", "stale"):
            return  # no policy would have made an offer
        price = round(to_minor(shown, self.terms.currency)) if (shown := shown_price(line)) else 0
        visit = self._by_arrival.get(event.arrival_id) or self._earlier_visit(event, line, price)
        if visit is None:
            self.unviewed_orders += isinstance(line, AddedView)
            visit = Visit(line.at_ms, price)
            if event.learn:
                self.visits.append(visit)
            else:
                self._previews.add(event.arrival_id)
        visit.price = visit.price or price  # in a dump of the topics, the offer follows its arrival
        self._by_arrival[event.arrival_id] = visit
        if event.buyer_id and event.arrival_id not in self._previews:
            self._by_buyer[event.buyer_id] = visit

    def _earlier_visit(self, event: Arrival, line: Line, price: int) -> Visit | None:
        """The visit that this arrival goes on with. A buyer who has not ordered is one visitor, however slow."""
        if isinstance(line, AddedView):
            visit = self._by_arrival.get(line.follows or "")
            if visit is None or visit.charged:
                return None
            visit.price, visit.came_back = price or visit.price, True
            visit.answered_ms = visit.answered_ms if visit.wanted else None
            return visit
        visit = self._by_buyer.get(event.buyer_id or "")
        if visit is None or price not in (0, visit.price):
            return None
        if visit.charged or (visit.answered_ms is not None and visit.cart != "unpaid"):
            return None
        visit.came_back |= line.at_ms - visit.at_ms > self.terms.offer_ttl_ms
        return visit

    def wait_ms(self, visit: Visit) -> int:
        """How long a buyer took to pay. One who came back for a new offer is taken to pay as the first one ends."""
        waited_ms = max(0, (visit.answered_ms or 0) - visit.at_ms)
        return min(waited_ms, self.terms.offer_ttl_ms) if visit.came_back else waited_ms

    def items_sold(self) -> int:
        return sum(visit.quantity for visit in self.visits if visit.charged)

    def settle(self, event: Purchase, line: Line) -> None:
        visit = self._by_arrival.get(event.arrival_id)
        answer = read_answer(line.answer) if line.answer else None
        attempt = event.arrival_id, event.action, event.attempt_id
        if visit is None or not visit.price or attempt in self._attempts:
            return
        status = answer.status if answer else _likely_status(visit, event)
        if status in ("unknown_offer", "over_limit", "already_bought", "already_reserved"):
            return
        self._attempts.add(attempt)
        if visit.answered_ms is None:
            visit.answered_ms = line.at_ms
        if event.action in ("decline", "cancel") or status == "declined":
            return
        quantity = (answer and answer.quantity) or event.quantity or (visit.quantity if visit.cart == "unpaid" else 1)
        if status == "confirmed":  # after a failed card, this order takes the place of the cancelled one
            self.charged += quantity * visit.price - visit.charged
            visit.charged, visit.cart = quantity * visit.price, "paid" if visit.cart in ("unpaid", "paid") else None
        elif visit.charged or (visit.cart == "unpaid" and status != "reserved"):
            return
        elif event.action == "reserve":
            visit.cart = "unpaid" if status == "reserved" else "refused"
        if event.arrival_id in self._previews and not visit.wanted:
            insort(self.visits, visit, key=lambda other: other.at_ms)
        visit.wanted, visit.quantity, visit.answered_ms = True, quantity, line.at_ms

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
