"""What is remembered about each arrival, and for how long.

Nothing here looks at a clock. The *watermark* is the time up to which every purchase has been read: an
offer lapses, and an arrival is forgotten, only when the watermark passes it.
"""

from heapq import heappop, heappush
from typing import Any, Literal, Protocol

import msgspec

from sellthrough.sale.events import Offer, OfferStatus
from sellthrough.sale.latest_orders import LatestOrders
from sellthrough.sale.money import to_decimal
from sellthrough.sale.orders import OrderState
from sellthrough.sale.times import to_datetime

Outcome = Literal["reserved", "confirmed", "cancelled", "declined", "sold_out", "expired"]


class OfferState(msgspec.Struct, array_like=True, omit_defaults=True, gc=False):
    """What is remembered about one arrival: the offer or refusal that it got, and whether the buyer bought.

    It is stored by position: add fields at the end only.
    """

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
    order: OrderState | None = None  # from the first purchase event on
    teaches: bool = True
    number: int = 0  # among the sale's offers; set where its buyer is to be shown this price again
    price_kept_until_ms: int = 0  # where its buyer had asked before: until when asking again brings this price

    @property
    def price_lasts_until_ms(self) -> int:
        """A cart keeps the price for as long as it lasts, even past the offer's own time."""
        return max(self.expires_ms, self.order.cart_expires_ms) if self.order else self.expires_ms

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
        """Whether this counts among its sale's open offers."""
        return self.outcome is None and self.expires_ms >= watermark_ms and self.price > 0 and self.first_id is None


def _dict_with_hashes() -> dict[str, OfferState]:
    """CPython keeps the hashes in a dict that once held a key other than a string, which saves cache misses."""
    empty: dict[Any, Any] = {0: None}
    del empty[0]
    return empty


class Owner(Protocol):
    """Who is told as time passes."""

    def lapse_offer(self, offer: OfferState) -> None: ...
    def lapse_cart(self, offer: OfferState, order: OrderState) -> None: ...
    def forget_buyer(self, offer: OfferState) -> None: ...
    def keep_or_drop_order(self, state: OfferState) -> bool: ...


class RememberedOffers:
    """The `OfferState` of every recent arrival, kept so that purchases and repeats can be answered.

    Each is looked up by product and arrival id, and filed under the time at which it lapses or is forgotten.
    """

    def __init__(self, watermark_ms: int) -> None:
        self.watermark_ms = watermark_ms
        self.by_product: dict[str, dict[str, OfferState]] = {}
        self.changed: list[OfferState] = []  # since the owner last emptied it
        self.latest_orders = LatestOrders()
        self._filed: dict[int, list[OfferState]] = {}
        self._times: list[int] = []
        self._carts: list[tuple[int, str, str]] = []  # expiry, product, arrival; a renewal leaves its old entry behind

    def find(self, product_id: str, arrival_id: str) -> OfferState | None:
        states = self.by_product.get(product_id)
        return states.get(arrival_id) if states else None

    def add(self, state: OfferState, due_ms: int) -> None:
        try:
            self.by_product[state.product_id][state.arrival_id] = state
        except KeyError:
            self.by_product.setdefault(state.product_id, _dict_with_hashes())[state.arrival_id] = state
        self.changed.append(state)
        if due_ms in self._filed:
            self._filed[due_ms].append(state)
        else:
            self._file(state, due_ms)

    def _file(self, state: OfferState, due_ms: int) -> None:
        filed = self._filed.get(due_ms)
        if filed is None:
            self._filed[due_ms] = [state]
            heappush(self._times, due_ms)
        else:
            filed.append(state)

    def watch_cart(self, offer: OfferState, expires_ms: int) -> None:
        heappush(self._carts, (expires_ms, offer.product_id, offer.arrival_id))

    def is_due(self, watermark_ms: int) -> bool:
        return bool(
            (self._times and self._times[0] < watermark_ms) or (self._carts and self._carts[0][0] < watermark_ms)
        )

    def advance(self, watermark_ms: int, owner: Owner) -> None:
        while self._carts and self._carts[0][0] < watermark_ms:
            expires_ms, product_id, arrival_id = heappop(self._carts)
            offer = self.find(product_id, arrival_id)
            if offer and offer.order and offer.order.reserved and offer.order.cart_expires_ms == expires_ms:
                owner.lapse_cart(offer, offer.order)
                self.changed.append(offer)
        while self._times and self._times[0] < watermark_ms:
            for state in self._filed.pop(heappop(self._times)):
                if state.is_open(self.watermark_ms):
                    owner.lapse_offer(state)
                while (
                    state.forget_ms < watermark_ms
                    and (state.order or state.first_id)
                    and owner.keep_or_drop_order(state)
                ):
                    self.changed.append(state)
                if state.forget_ms >= watermark_ms:
                    self._file(state, state.forget_ms)
                else:
                    if state.buyer_id is not None:
                        owner.forget_buyer(state)
                    states = self.by_product[state.product_id]
                    del states[state.arrival_id]
                    if not states:
                        del self.by_product[state.product_id]
                        self.latest_orders.forget(state.product_id)
        self.watermark_ms = watermark_ms
