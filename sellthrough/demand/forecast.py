"""How many buyers are still to come.

Without `ends_at`, that is the seller's `buyers` less those who came. With it, the sale now and then *marks* the time
and the count of visitors, and `traffic_model` forecasts the rest from the marks.
"""

from sellthrough.sale.ledger import Ledger

BUYERS_PER_ITEM = 10  # the guess when the seller gave none
MOST_MARKS = 40
_GROWTH = 0.3  # of the visitors or the time so far, or of the visitors to come, between two marks


def note_arrival(ledger: Ledger) -> bool:
    """For a sale with `ends_at`: make a mark and a new forecast, if one is due. Returns whether it was."""
    marks, ends_ms, now_ms = ledger.marks, ledger.terms.ends_at_ms, ledger.clock_ms
    assert ends_ms is not None
    if marks:
        (start_ms, _), (marked_ms, marked) = marks[0], marks[-1]
        visitors, passed_ms = ledger.visitors - marked, now_ms - marked_ms
        to_come = ledger.to_come[len(ledger.to_come) // 2] if ledger.to_come else 0
        is_due = passed_ms >= (ends_ms - start_ms) / 32 or (
            visitors >= 6
            and (visitors >= _GROWTH * min(marked, to_come) or passed_ms >= _GROWTH * (marked_ms - start_ms))
        )
        if not (is_due and passed_ms and now_ms < ends_ms):
            return False
    marks.append((now_ms, ledger.visitors))
    if len(marks) > MOST_MARKS:
        del marks[min(range(1, len(marks) - 2), key=lambda place: _importance(marks, place))]
    forecast(ledger)
    return True


def _importance(marks: list[tuple[int, int]], place: int) -> float:
    """The share of the visitors and of the time so far that lie on both sides of a mark."""
    (before_ms, before), (after_ms, after) = marks[place - 1], marks[place + 1]
    return (after - before) / max(1, marks[-1][1]) + (after_ms - before_ms) / max(1, marks[-1][0] - marks[0][0])


def forecast(ledger: Ledger) -> None:
    """Forecast from the marks as they are."""
    terms, marks = ledger.terms, ledger.marks
    ledger.to_come = []
    if terms.ends_at_ms is not None and marks and marks[-1][0] < terms.ends_at_ms:
        from sellthrough.demand.traffic_model import visitors_to_come  # with numpy, which checking terms can do without

        rising = list(dict(marks).items())
        ledger.to_come = visitors_to_come(rising, terms.ends_at_ms, _guess(ledger), bool(terms.buyers), terms.traffic)
    ledger.forecast = buyers_in_all(ledger) if marks else None


def discount_visitors(ledger: Ledger, from_ms: int, until_ms: int, count: int) -> None:
    """So many of the arrivals in that time were not buyers."""
    ledger.discounted += count
    marks, earlier = [], 0
    for at_ms, visitors in ledger.marks:
        if at_ms <= from_ms or at_ms > until_ms:
            earlier = max(earlier, visitors - count * (at_ms > until_ms))
            marks.append((at_ms, earlier))
    ledger.marks = marks
    forecast(ledger)


def _guess(ledger: Ledger) -> int:
    return ledger.terms.buyers or BUYERS_PER_ITEM * max(1, ledger.terms.stock)


def scenarios_of_buyers_left(ledger: Ledger) -> list[float]:
    """Equally likely counts, ascending. Each includes the buyer who has just arrived."""
    if ledger.to_come:
        since = ledger.visitors - ledger.marks[-1][1]
        return [1 + max(count - since, count / 2) for count in ledger.to_come]
    guess, visitors = _guess(ledger), ledger.visitors
    return [guess - visitors + 1 if visitors <= guess else visitors / 4]  # past the guess, more will follow


def buyers_left(ledger: Ledger) -> float:
    """The middle scenario."""
    counts = scenarios_of_buyers_left(ledger)
    return (counts[len(counts) // 2] + counts[(len(counts) - 1) // 2]) / 2


def buyers_in_all(ledger: Ledger) -> int:
    """The seller's figure, unless the sale has an end and the traffic can speak for itself."""
    terms = ledger.terms
    if terms.ends_at_ms is None and terms.buyers:
        return terms.buyers
    return max(1, round(ledger.visitors - 1 + buyers_left(ledger)))
