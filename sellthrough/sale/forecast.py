"""How many buyers are still to come."""

from math import sqrt

from sellthrough.sale.ledger import Ledger

GUESS_WEIGHT = 5  # the seller's `buyers` counts as this many observed arrivals
BUYERS_PER_ITEM = 10  # the guess when the seller gave none
MARKS = 16


def note_arrival(ledger: Ledger) -> bool:
    """For a sale with `ends_at`: now and then, mark the time and the count. Returns whether it did."""
    marks, ends_ms = ledger.marks, ledger.terms.ends_at_ms
    assert ends_ms is not None
    if marks and ledger.seen < 1.1 * marks[-1][1] and ledger.clock_ms < marks[-1][0] + (ends_ms - marks[0][0]) / 50:
        return False
    marks.append((ledger.clock_ms, ledger.seen))
    del marks[1:-MARKS]
    return True


def _per_ms(ledger: Ledger, guess: float) -> float:
    """The arrival rate over the longest recent stretch in which it looks steady."""
    count = span_ms = 0
    for at_ms, seen in reversed(ledger.marks):
        longer_count, longer_ms = ledger.seen - seen, ledger.clock_ms - at_ms
        if span_ms and longer_ms:
            expected = longer_count * span_ms / longer_ms
            if abs(count - expected) > 3 * sqrt(expected) + 2:
                break
        count, span_ms = longer_count, longer_ms
    return (count + GUESS_WEIGHT) / (span_ms + GUESS_WEIGHT / guess)


def buyers_left(ledger: Ledger) -> float:
    """Counting the one who has just arrived."""
    terms = ledger.terms
    guess = terms.buyers or BUYERS_PER_ITEM * max(1, terms.stock)
    if terms.ends_at_ms is not None and ledger.marks:
        per_ms = _per_ms(ledger, guess / max(1, terms.ends_at_ms - ledger.marks[0][0]))
        return 1 + per_ms * max(0, terms.ends_at_ms - ledger.clock_ms)
    return guess - ledger.seen + 1 if ledger.seen <= guess else ledger.seen / 4  # past the guess, more will follow


def buyers_in_all(ledger: Ledger) -> int:
    """The seller's figure, unless the sale has an end and the traffic can speak for itself."""
    terms = ledger.terms
    if terms.ends_at_ms is None and terms.buyers:
        return terms.buyers
    return max(1, round(ledger.seen - 1 + buyers_left(ledger)))
