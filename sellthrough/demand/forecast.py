"""How many buyers are still to come.

Without `ends_at`, that is the seller's `buyers` less those who came. With it, a policy now and then *marks* the time
and the count of visitors, and `traffic_model` forecasts the rest from the marks.
"""

import msgspec

from sellthrough.sale.ledger import Ledger
from sellthrough.sale.policy import SaleView, Slot

BUYERS_PER_ITEM = 10  # the guess when the seller gave none
MOST_MARKS = 40
_GROWTH = 0.3  # of the visitors or the time so far, or of the visitors to come, between two marks


class Traffic(msgspec.Struct, omit_defaults=True):
    """What is saved of when visitors came."""

    marks: list[tuple[int, int]] = msgspec.field(default_factory=list)  # earlier times, each with the visitors by then
    to_come: list[int] = msgspec.field(default_factory=list)  # equally likely counts of visitors after the last mark
    in_all: int | None = msgspec.field(default=None, name="forecast")  # as of the last mark
    discounted: int = 0  # arrivals that turned out to be a crawler's


TRAFFIC = Slot("traffic", Traffic)


def _importance(marks: list[tuple[int, int]], place: int) -> float:
    """The share of the visitors and of the time so far that lie on both sides of a mark."""
    (before_ms, before), (after_ms, after) = marks[place - 1], marks[place + 1]
    return (after - before) / max(1, marks[-1][1]) + (after_ms - before_ms) / max(1, marks[-1][0] - marks[0][0])


class Forecast:
    def __init__(self, sale: SaleView, traffic: Traffic) -> None:
        self.sale, self.traffic = sale, traffic

    @classmethod
    def of(cls, ledger: Ledger) -> "Forecast":
        """For a reader. It is on a copy, so nothing done to it reaches the sale."""
        return cls(SaleView(ledger), TRAFFIC.copy_from(ledger.saved) or Traffic())

    @property
    def visitors(self) -> int:
        """So far."""
        return self.sale.buyers_seen - self.traffic.discounted

    def note_visit(self) -> bool:
        """For a sale with `ends_at`: make a mark and a new forecast, if one is due. Returns whether it was."""
        traffic, ends_ms, now_ms = self.traffic, self.sale.terms.ends_at_ms, self.sale.now_ms
        assert ends_ms is not None
        if marks := traffic.marks:
            (start_ms, _), (marked_ms, marked) = marks[0], marks[-1]
            visitors, passed_ms = self.sale.buyers_seen - traffic.discounted - marked, now_ms - marked_ms
            to_come = traffic.to_come[len(traffic.to_come) // 2] if traffic.to_come else 0
            is_due = passed_ms >= (ends_ms - start_ms) / 32 or (
                visitors >= 6
                and (visitors >= _GROWTH * min(marked, to_come) or passed_ms >= _GROWTH * (marked_ms - start_ms))
            )
            if not (is_due and passed_ms and now_ms < ends_ms):
                return False
        marks.append((now_ms, self.visitors))
        if len(marks) > MOST_MARKS:
            del marks[min(range(1, len(marks) - 2), key=lambda place: _importance(marks, place))]
        self.redo()
        return True

    def redo(self) -> None:
        """Forecast from the marks as they are."""
        traffic, terms, marks = self.traffic, self.sale.terms, self.traffic.marks
        traffic.to_come = []
        if terms.ends_at_ms is not None and marks and marks[-1][0] < terms.ends_at_ms:
            from sellthrough.demand.traffic_model import visitors_to_come  # with numpy, which is slow to load

            rising = list(dict(marks).items())
            traffic.to_come = visitors_to_come(
                rising, terms.ends_at_ms, self._guess(), bool(terms.buyers), terms.traffic
            )
        traffic.in_all = self.buyers_in_all() if marks else None

    def discount(self, from_ms: int, until_ms: int, count: int) -> None:
        """So many of the arrivals in that time were not buyers."""
        self.traffic.discounted += count
        marks, earlier = [], 0
        for at_ms, visitors in self.traffic.marks:
            if at_ms <= from_ms or at_ms > until_ms:
                earlier = max(earlier, visitors - count * (at_ms > until_ms))
                marks.append((at_ms, earlier))
        self.traffic.marks = marks
        self.redo()

    def _guess(self) -> int:
        return self.sale.terms.buyers or BUYERS_PER_ITEM * max(1, self.sale.terms.stock)

    def scenarios(self) -> list[float]:
        """Of the buyers left: equally likely counts, ascending. Each includes the buyer who has just arrived."""
        traffic, visitors = self.traffic, self.visitors
        if traffic.to_come:
            since = visitors - traffic.marks[-1][1]
            return [1 + max(count - since, count / 2) for count in traffic.to_come]
        guess = self._guess()
        return [guess - visitors + 1 if visitors <= guess else visitors / 4]  # past the guess, more will follow

    def buyers_left(self) -> float:
        """The middle scenario."""
        counts = self.scenarios()
        return (counts[len(counts) // 2] + counts[(len(counts) - 1) // 2]) / 2

    def buyers_in_all(self) -> int:
        """The seller's figure, unless the sale has an end and the traffic can speak for itself."""
        terms = self.sale.terms
        if terms.ends_at_ms is None and terms.buyers:
            return terms.buyers
        return max(1, round(self.visitors - 1 + self.buyers_left()))
