"""Whether the state in a Redis follows on from a copied journal, and so may be adopted in its place."""

import msgspec

from sellthrough.errors import shown
from sellthrough.sale.events import Offer, Result
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.remembered.offers import OfferState, load_offers
from sellthrough.sale.remembered.refund_records import record_id
from sellthrough.state.formats import PROGRESS, load_ledger, load_progress, split_key
from sellthrough.streams.journal_copy import CopiedState
from sellthrough.streams.last_answers import Answers

# An adoption or an accepted loss makes the count of commits jump, by this much for each second since the last jump.
COMMITS_IN_A_GAP = 10**6


def sign_of_another_history(in_redis: CopiedState, in_journal: CopiedState) -> str | None:
    """In words. `in_redis` has the higher commit number, which proves nothing by itself."""
    if in_redis.seq - in_journal.seq > COMMITS_IN_A_GAP:
        return "it was written by another adoption, such as a rehearsal"
    later_rows = in_redis.tables.get("sales", {})
    for product_id, row in in_journal.tables.get("sales", {}).items():
        later = load_ledger(later_rows[product_id]) if product_id in later_rows else None
        if not _can_follow(load_ledger(row), later):
            return f"it lacks some of what the journal knows about {shown(product_id)}"
    return None


def _can_follow(earlier: Ledger, later: Ledger | None) -> bool:
    if later is None:  # forgotten since
        return earlier.status == "closed"
    if later.opened_ms != earlier.opened_ms:
        return later.opened_ms > earlier.opened_ms and (later.sale > earlier.sale or earlier.status == "closed")
    return all(
        later_counts.get(status, 0) >= count
        for counts, later_counts in ((earlier.offers, later.offers), (earlier.results, later.results))
        for status, count in counts.items()
    )


def missing_from_state(state: CopiedState, answers: Answers) -> Answers:
    """The prices, carts, orders and refunds among `answers` that the state should remember, and does not."""
    rows = state.tables.get("tickets", {})
    offers = {
        (offer.product_id, offer.arrival_id): offer
        for key in sorted(rows, key=split_key)
        for offer in load_offers(rows[key])
    }
    forgotten_before_ms = load_progress(state.tables["progress"][PROGRESS]).watermark_ms
    return [
        record
        for record in answers
        if record.timestamp > forgotten_before_ms and not _is_remembered(record.topic, record.value, offers)
    ]


def _is_remembered(topic: str, value: bytes, offers: dict[tuple[str, str], OfferState]) -> bool:
    if topic.endswith(".offers"):
        offer = msgspec.json.decode(value, type=Offer)
        return offer.status != "offered" or (offer.product_id, offer.arrival_id) in offers
    result = msgspec.json.decode(value, type=Result)
    if result.arrival_id is None or result.status not in ("reserved", "confirmed", "cancelled"):
        return True
    state = offers.get((result.product_id, result.arrival_id))
    if state and state.first_id:
        state = offers.get((result.product_id, state.first_id))
    record = offers.get((result.product_id, record_id(result.arrival_id, result.attempt_id)))
    attempts = [attempt for it in (state, record) if it and it.order for attempt in it.order.attempts]
    return any((attempt.status, attempt.attempt_id) == (result.status, result.attempt_id) for attempt in attempts)
