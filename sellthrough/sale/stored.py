"""Loading stored ledgers and offers of any format, so that the rules meet today's alone.

What this release would drop on saving is refused. And a repeat of an answer that release 0.1 gave is written as it was.
"""

from typing import Any

import msgspec
from msgspec.structs import replace

from sellthrough.errors import SellthroughError
from sellthrough.sale.events import Result
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.remembered.offers import OfferState, load_offers
from sellthrough.sale.remembered.orders import Attempt, OrderState
from sellthrough.sale.terms import DEFAULT_CANCEL_WINDOW_MS

LATER_RESULT_FIELDS: dict[str, Any] = dict.fromkeys(  # than format 1 had
    Result.__struct_fields__[Result.__struct_fields__.index("stock") + 1 :], msgspec.UNSET
)
_decode_ledger = msgspec.json.Decoder(Ledger).decode


def load_ledger(row: bytes) -> Ledger:
    try:
        return _decode_ledger(row)
    except msgspec.ValidationError:
        document = msgspec.json.decode(row)
    try:
        return _decode_ledger(row if "format" in document else msgspec.json.encode(_from_format_1_or_2(document)))
    except (msgspec.ValidationError, LookupError, TypeError) as error:
        raise _cannot_keep("sale", error) from None


def _cannot_keep(what: str, error: Exception) -> SellthroughError:
    return SellthroughError(f"a stored {what} holds what this release cannot keep ({error}); upgrade sellthrough")


def _from_format_1_or_2(ledger: dict[str, Any]) -> dict[str, Any]:
    """They had the stock's counts and the policies' states among the ledger's own fields."""
    terms = ledger["terms"]
    if terms.get("cancel_window_from_end") is None:
        # Format 1 did not say whether the seller gave a window, so one of 30 days is taken for the default.
        terms["cancel_window_from_end"] = terms["cancel_window_ms"] == DEFAULT_CANCEL_WINDOW_MS
        if ledger["status"] == "closed":
            window_ms = max(terms["repeat_window_ms"], terms["cancel_window_ms"])
            ledger["closed_ms"] = ledger["keep_until_ms"] - terms["offer_ttl_ms"] - window_ms
    ledger["status_before_end"] = "paused"  # they did not note it, so a sale that is postponed waits for `resume`
    ledger.pop("memory", None)  # format 1's `adaptive` starts again from the tallies
    states = {name: ledger.pop(name, None) for name in ("observations", "adaptive", "grid", "index_plan")}
    traffic = {name: ledger.pop(name, None) for name in ("marks", "forecast", "to_come", "discounted")}
    states["traffic"] = {name: value for name, value in traffic.items() if value}
    stock = {"total": terms["stock"], "sold": ledger.pop("sold"), "in_carts": ledger.pop("reserved", 0)}
    ledger["stock"] = stock | {"in_offers": ledger["open_offers"] * terms["hold"]}
    ledger["saved"] = {name: [1, state] for name, state in states.items() if state}
    ledger["number"] = ledger.pop("sale")
    return ledger


def load_stored_offers(row: bytes) -> list[OfferState]:
    try:
        return list(map(upgraded_offer, load_offers(row)))
    except msgspec.ValidationError as error:
        raise _cannot_keep("offer", error) from None


def upgraded_offer(offer: OfferState) -> OfferState:
    """Format 1 kept only an offer's outcome. The attempts that led to it were for one item, and had no ids."""
    outcome, arrival_id = offer.outcome, offer.settled_by
    if outcome is None or arrival_id is None or offer.order is not None:
        return offer
    status = "confirmed" if outcome == "cancelled" else outcome
    action: Any = "decline" if outcome == "declined" else "buy"
    attempts = [Attempt(arrival_id, action, None, status, 1 if status == "confirmed" else None, in_format_1=True)]
    if outcome == "cancelled":
        attempts.append(Attempt(arrival_id, "cancel", None, "cancelled", 1, in_format_1=True))
    wanted = outcome in ("confirmed", "cancelled", "sold_out")
    offer.order = OrderState(attempts, int(outcome == "confirmed"), wanted, settled_in_format_1=True)
    return offer


def as_first_given(result: Result, order: OrderState | None = None, attempt: Attempt | None = None) -> Result:
    """Without the later fields, where release 0.1 may have given this answer to a command or an attempt."""
    if order is None or attempt is None:
        is_old = result.ignored is None
    else:
        is_old = attempt.in_format_1 or (order.settled_in_format_1 and _followed_from_format_1(order, attempt))
    return replace(result, **LATER_RESULT_FIELDS) if is_old else result


def _followed_from_format_1(order: OrderState, attempt: Attempt) -> bool:
    """Release 0.1 answered later events from the offer's outcome, and stored nothing of them."""
    is_standing_answer = attempt.status in {"already_bought", order.attempts[0].status} - {"confirmed"}
    earlier = order.attempts[: order.attempts.index(attempt) + 1] if attempt in order.attempts else [attempt]
    return is_standing_answer and all(it.attempt_id is None and it.action != "reserve" for it in earlier)
