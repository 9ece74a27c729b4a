"""What is remembered about each arrival, and for how long.

Nothing here looks at a clock. The *watermark* is the time up to which every purchase has been read: an
offer lapses, and a ticket is forgotten, only when the watermark passes it.
"""

from collections.abc import Callable
from heapq import heappop, heappush
from typing import Any, Literal

import msgspec

from sellthrough.sale.events import Offer, OfferStatus
from sellthrough.sale.money import to_decimal
from sellthrough.sale.times import to_datetime

Outcome = Literal["confirmed", "cancelled", "declined", "sold_out", "expired"]


class OfferState(msgspec.Struct, array_like=True, omit_defaults=True, gc=False):
    """One arrival's answer and what became of it. Stored by position: add fields at the end only."""

    product_id: str
    arrival_id: str
    status: OfferStatus
    forget_ms: int
    sale: int | None = None
    currency: str | None = None
    policy: str | None = None
    price: int = 0  # this and the rest apply to status "offered" alone
    expires_ms: int = 0
    probability: float = 1.0
    buyer_id: str | None = None
    outcome: Outcome | None = None
    settled_by: str | None = None  # the arrival_id that the outcome was reached under
    first_id: str | None = None  # on a buyer's reload: the arrival that holds the offer itself
    asked_ms: int | None = None  # the sale's clock at the arrival, for a policy that reads it

    def answer(self) -> Offer:
        if self.status != "offered" or self.currency is None:
            return Offer(
                self.product_id, self.arrival_id, self.status, None, self.currency, None, self.sale, self.policy
            )
        return Offer(
            self.product_id,
            self.arrival_id,
            "offered",
            to_decimal(self.price, self.currency),
            self.currency,
            to_datetime(self.expires_ms),
            self.sale,
            self.policy,
            self.probability,
        )

    def is_open(self, watermark_ms: int) -> bool:
        """Whether this ticket counts among its sale's open offers."""
        return self.outcome is None and self.expires_ms >= watermark_ms and self.price > 0 and self.first_id is None


def _dict_with_hashes() -> dict[str, OfferState]:
    """CPython keeps the hashes in a dict that once held a key other than a string, which saves cache misses."""
    found: dict[Any, Any] = {0: None}
    del found[0]
    return found


class RememberedOffers:
    """The tickets of many products, filed under the time at which each next needs attention."""

    def __init__(self, watermark_ms: int) -> None:
        self.watermark_ms = watermark_ms
        self.by_product: dict[str, dict[str, OfferState]] = {}
        self.changed: list[OfferState] = []  # since the owner last emptied it
        self._filed: dict[int, list[OfferState]] = {}
        self._times: list[int] = []

    def find(self, product_id: str, arrival_id: str) -> OfferState | None:
        tickets = self.by_product.get(product_id)
        return tickets.get(arrival_id) if tickets else None

    def add(self, ticket: OfferState, due_ms: int) -> None:
        try:
            self.by_product[ticket.product_id][ticket.arrival_id] = ticket
        except KeyError:
            self.by_product.setdefault(ticket.product_id, _dict_with_hashes())[ticket.arrival_id] = ticket
        self.changed.append(ticket)
        if due_ms in self._filed:
            self._filed[due_ms].append(ticket)
        else:
            self._file(ticket, due_ms)

    def _file(self, ticket: OfferState, due_ms: int) -> None:
        filed = self._filed.get(due_ms)
        if filed is None:
            self._filed[due_ms] = [ticket]
            heappush(self._times, due_ms)
        else:
            filed.append(ticket)

    def is_due(self, watermark_ms: int) -> bool:
        return bool(self._times) and self._times[0] < watermark_ms

    def advance(self, watermark_ms: int, lapse: Callable[[OfferState], None]) -> None:
        while self.is_due(watermark_ms):
            for ticket in self._filed.pop(heappop(self._times)):
                if ticket.is_open(self.watermark_ms):
                    lapse(ticket)
                if ticket.forget_ms >= watermark_ms:
                    self._file(ticket, ticket.forget_ms)
                else:
                    tickets = self.by_product[ticket.product_id]
                    del tickets[ticket.arrival_id]
                    if not tickets:
                        del self.by_product[ticket.product_id]
        self.watermark_ms = watermark_ms
