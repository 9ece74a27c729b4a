"""How far a sale has come. The plan is to sell its stock evenly along the way."""

from sellthrough.sale.ledger import Ledger


def start_ms(ledger: Ledger) -> int:
    return max(ledger.opened_ms, ledger.terms.starts_at_ms or 0)


def share_passed(ledger: Ledger, now_ms: int, arrivals: int) -> float | None:
    """Of the time until `ends_at`, or else of the `buyers`. None where the sale has neither."""
    terms = ledger.terms
    if terms.ends_at_ms is not None:
        share = (now_ms - start_ms(ledger)) / max(1, terms.ends_at_ms - start_ms(ledger))
    elif terms.buyers:
        share = arrivals / terms.buyers
    else:
        return None
    return min(1, max(0, share))
