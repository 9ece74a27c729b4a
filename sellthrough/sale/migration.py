"""Bringing sales and offers that were stored in format 1 up to date, as they are loaded."""

from typing import Any

from msgspec import UNSET
from msgspec.structs import replace

from sellthrough.sale.events import Result
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.remembered.offers import OfferState
from sellthrough.sale.remembered.orders import Attempt, OrderState
from sellthrough.sale.terms import DEFAULT_CANCEL_WINDOW_MS

_LAST_RESULT_FIELD_OF_FORMAT_1 = "stock"
LATER_RESULT_FIELDS: dict[str, Any] = dict.fromkeys(
    Result.__struct_fields__[Result.__struct_fields__.index(_LAST_RESULT_FIELD_OF_FORMAT_1) + 1 :], UNSET
)


def upgrade_ledger(ledger: Ledger) -> None:
    terms = ledger.terms
    if terms.cancel_window_from_end is None:
        # Format 1 did not say whether the seller gave a window, so one of 30 days is taken for the default.
        ledger.terms = replace(terms, cancel_window_from_end=terms.cancel_window_ms == DEFAULT_CANCEL_WINDOW_MS)
        if ledger.status == "closed":
            ledger.closed_ms = ledger.keep_until_ms - terms.offer_matters_for_ms


def upgrade_offer(offer: OfferState) -> None:
    """Format 1 kept only an offer's outcome. The attempts that led to it were for one item, and had no ids."""
    outcome, arrival_id = offer.outcome, offer.settled_by
    if outcome is None or arrival_id is None or offer.order is not None:
        return
    attempts = []
    if outcome == "declined":
        attempts.append(Attempt(arrival_id, "decline", None, "declined", in_format_1=True))
    else:
        status = "confirmed" if outcome == "cancelled" else outcome
        attempts.append(
            Attempt(arrival_id, "buy", None, status, 1 if status == "confirmed" else None, in_format_1=True)
        )
    if outcome == "cancelled":
        attempts.append(Attempt(arrival_id, "cancel", None, "cancelled", 1, in_format_1=True))
    wanted = outcome in ("confirmed", "cancelled", "sold_out")
    offer.order = OrderState(attempts, int(outcome == "confirmed"), wanted, settled_in_format_1=True)


def as_in_format_1(result: Result) -> Result:
    """A repeat must be identical to an answer that an earlier release gave, so its JSON leaves the later fields out."""
    return replace(result, **LATER_RESULT_FIELDS)
