"""The later refunds of an order, each remembered in a record of its own.

An offer is written whole at each change, with its attempts. Refunds cannot be limited in number as other attempts are,
so listing them all there would take bytes in the square of their number. A record is stored and forgotten as a reload
is: it names its offer in `first_id`, and is kept for as long as the order stands.
"""

from sellthrough.sale import limits
from sellthrough.sale.remembered.offers import OfferState
from sellthrough.sale.remembered.orders import Attempt, OrderState

ATTEMPTS_BEFORE_RECORDS = 8  # most orders never have so many


def record_id(arrival_id: str, attempt_id: str | None) -> str:
    """It is longer than an arrival's id may be, so it is never one."""
    return f"{len(arrival_id)} {arrival_id} {attempt_id or ''}.".ljust(limits.ID_CHARS + 1)


def refund_record(offer: OfferState, refund: Attempt) -> OfferState:
    return OfferState(
        offer.product_id,
        record_id(refund.arrival_id, refund.attempt_id),
        "offered",
        offer.forget_ms,
        first_id=offer.arrival_id,
        order=OrderState([refund]),
    )


def is_refund_record(state: OfferState) -> bool:
    return len(state.arrival_id) > limits.ID_CHARS
