"""How long an order can be cancelled, and so how long it is remembered.

An order is first kept for `cancel_window` after its price stops holding. When that time comes it is looked at again,
and kept longer if the window runs from the sale's end or was raised meanwhile.
"""

import math

from msgspec.structs import replace

from sellthrough.sale.ledger import Ledger
from sellthrough.sale.remembered.offers import OfferState

_DAY_MS = 86_400_000


def refundable_until_ms(offer: OfferState, ledger: Ledger) -> float:
    """Infinite while the window is to run from an end that is not known yet."""
    sale = ledger.figures_of(offer.sale)
    if sale is None:  # an earlier sale, stored before those were kept
        return offer.forget_ms
    terms = sale.terms
    until_ms: float = offer.price_lasts_until_ms + max(terms.cancel_window_ms, terms.repeat_window_ms)
    if terms.cancel_window_from_end:
        end_ms = terms.ends_at_ms if sale.closed_ms is None else sale.closed_ms
        until_ms = max(until_ms, math.inf if end_ms is None else end_ms + terms.cancel_window_ms)
    return until_ms


def remembered_until_ms(order_offer: OfferState, due_ms: int, ledger: Ledger) -> int | None:
    """For a standing order that was to be forgotten at `due_ms`: when to look at it again, or None to forget it."""
    sale = ledger.figures_of(order_offer.sale)
    if sale and (until_ms := refundable_until_ms(order_offer, ledger)) > due_ms:
        return int(min(until_ms, due_ms + sale.terms.cancel_window_ms))  # the sale may yet be closed early
    counts_for_limit = sale is ledger and ledger.terms.max_per_buyer and order_offer.buyer_id is not None
    return due_ms + _DAY_MS if counts_for_limit and ledger.status != "closed" else None


def raise_earlier_windows(ledger: Ledger) -> None:
    """A window that the seller raises also covers the orders of the product's earlier sales."""
    window_ms = ledger.terms.cancel_window_ms
    for sale in ledger.earlier_sales:
        if window_ms > sale.terms.cancel_window_ms:
            sale.keep_until_ms += window_ms - sale.terms.cancel_window_ms
            sale.terms = replace(sale.terms, cancel_window_ms=window_ms)
            ledger.keep_until_ms = max(ledger.keep_until_ms, sale.keep_until_ms)
