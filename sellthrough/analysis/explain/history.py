"""One offer and everything that followed it, from whichever source still has them."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal

from msgspec.structs import replace as replace_fields

from sellthrough.analysis.answers import UNREADABLE, read_offer, read_result
from sellthrough.sale.events import Arrival, Offer, Result
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.remembered.offers import OfferState
from sellthrough.sale.times import to_ms

StepKind = Literal["result", "reload", "offer_expired", "cart_expired"]


@dataclass
class Step:
    """Something that followed an offer. `arrival_id` may be that of a buyer's reload, which shares the offer."""

    at_ms: int
    kind: StepKind
    arrival_id: str
    result: Result | None = None
    sent_ms: int | None = None  # the purchase event's own timestamp
    quantity_asked: int | None = None
    repeats: int = 0


@dataclass(frozen=True)
class Circumstances:
    """What the sale knew when it answered an arrival."""

    ledger: Ledger  # just before: it counts every earlier event of the same batch, and not this arrival
    asked_again: bool  # its buyer had declined or dropped an offer that had not run out
    is_exact: bool  # false if this release answers that arrival, or an event before it, otherwise
    policy_error: str | None  # just after, so also where the policy failed at this arrival


@dataclass
class OfferHistory:
    """An id that was forgotten and used again has several. `offer` is None where only purchase events are left."""

    offer: Offer | None
    made_ms: int | None = None
    arrival: Arrival | None = None
    circumstances: Circumstances | None = None
    reload_of: str | None = None
    remembered: OfferState | None = None  # given where the steps may be incomplete
    steps: list[Step] = field(default_factory=list)

    def add_result(self, step: Step) -> None:
        """A repeat may list other `ignored` fields than the first answer did."""
        assert step.result is not None
        for earlier in self.steps:
            if earlier.result and earlier.result == replace_fields(step.result, ignored=earlier.result.ignored):
                earlier.repeats += 1
                return
        self.steps.append(step)

    def add_expiries(self, until_ms: int) -> None:
        """Nothing is published when an offer or a cart runs out, so that follows from the times."""
        if self.offer is None or self.offer.expires_at is None:
            return
        arrival_id, steps = self.offer.arrival_id, []
        is_unanswered = not (self.remembered and self.remembered.outcome and not self.steps)
        expiry = Step(to_ms(self.offer.expires_at), "offer_expired", arrival_id) if is_unanswered else None
        for step in self.steps:
            status = step.result.status if step.result else None
            # A purchase that was sent in time is honoured however late it is read.
            was_in_time = status in ("reserved", "confirmed") and expiry and expiry.kind == "offer_expired"
            if expiry and expiry.at_ms < (step.sent_ms or step.at_ms):
                if not (was_in_time or (status == "confirmed" and step.sent_ms is None)):
                    steps.append(expiry)
                expiry = None
            steps.append(step)
            if step.result and step.result.expires_at:
                expiry = Step(to_ms(step.result.expires_at), "cart_expired", step.arrival_id)
            elif status in ("confirmed", "declined", "cancelled"):
                expiry = None
        self.steps = [*steps, expiry] if expiry and expiry.at_ms < until_ms else steps


def histories_from_answers(
    product_id: str, arrival_id: str, offers: Iterable[tuple[int, bytes]], results: Iterable[tuple[int, bytes]]
) -> list[OfferHistory]:
    """From the timestamps and values of records on the offers and results topics, without expiries."""
    histories: list[OfferHistory] = []
    for at_ms, value in sorted(offers, key=lambda record: record[0]):
        try:
            offer = read_offer(value)
        except UNREADABLE:
            continue
        is_own = (offer.product_id, offer.arrival_id) == (product_id, arrival_id)
        if is_own and not (histories and histories[-1].offer == offer):
            is_repeat = offer.expires_at is not None and at_ms > to_ms(offer.expires_at)
            histories.append(OfferHistory(offer, None if is_repeat else at_ms))
    for at_ms, value in results:
        try:
            result = read_result(value)
        except UNREADABLE:
            continue
        if (result.product_id, result.arrival_id) == (product_id, arrival_id):
            if not any((history.made_ms or 0) <= at_ms for history in histories):
                histories.insert(0, OfferHistory(None))
            latest = next(history for history in reversed(histories) if (history.made_ms or 0) <= at_ms)
            latest.add_result(Step(at_ms, "result", arrival_id, result))
    return histories


def add_remembered(histories: list[OfferHistory], named: OfferState, original: OfferState) -> None:
    """Add what the state remembers of an arrival. `original` is `named` itself, unless that is a reload."""
    offer = named.answer()
    history = next((history for history in reversed(histories) if history.offer == offer), None)
    if history is None:
        history = next((history for history in histories if history.offer is None), None)
    if history is None:
        histories.insert(0, history := OfferHistory(offer))
    if history.circumstances is None:
        history.offer, history.reload_of, history.remembered = offer, named.first_id, original


def join_early_purchases(histories: list[OfferHistory]) -> list[OfferHistory]:
    """Purchase events that overtook their arrival, and got `unknown_offer`, belong to the offer made after them."""
    if len(histories) < 2 or histories[0].offer is not None:
        return histories
    early, first, *later = histories
    if any(step.result and step.result.status != "unknown_offer" for step in early.steps):
        return histories
    return [replace(first, steps=early.steps + first.steps), *later]
