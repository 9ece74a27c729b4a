"""Which arrivals are remembered, and for how long.

Nothing here looks at a clock. The *watermark* is the time up to which every purchase has been read: an
offer lapses, and an arrival is forgotten, only when the watermark passes it.
"""

from collections.abc import Iterator
from heapq import heappop, heappush, nlargest
from typing import Literal

import msgspec

from sellthrough.sale.remembered.offers import ArrivalKey, BuyerKey, OfferState
from sellthrough.sale.remembered.packed import Block, PackedOffers

LISTED = 10
_encode = msgspec.msgpack.Encoder().encode


class LatestOrders:
    def __init__(self) -> None:
        self._by_product: dict[str, dict[str, tuple[bool, int]]] = {}  # arrival ids, with what ranks them

    def note(self, product_id: str, arrival_id: str, at_ms: int, is_restored: bool = False) -> None:
        """The time of a purchase is not stored, so restored ones rank by their offers' times, and before new ones."""
        latest = self._by_product.setdefault(product_id, {})
        latest[arrival_id] = not is_restored, at_ms
        if len(latest) > 3 * LISTED:
            self._by_product[product_id] = {kept: latest[kept] for kept in reversed(self.arrival_ids(product_id))}

    def arrival_ids(self, product_id: str) -> list[str]:
        """The newest first."""
        latest = self._by_product.get(product_id, {})
        return nlargest(LISTED, reversed(latest), key=latest.__getitem__)

    def forget_order(self, product_id: str, arrival_id: str) -> None:
        latest = self._by_product.get(product_id, {})
        latest.pop(arrival_id, None)
        if not latest:
            self.forget(product_id)

    def forget(self, product_id: str) -> None:
        self._by_product.pop(product_id, None)


# A cart has run out; an open offer has; the time is up for an offer with a checkout, a reload or a refund's record.
Due = Literal["cart", "offer", "order"]


class RememberedOffers:
    """The `OfferState` of every recent arrival, kept so that purchases and repeats can be answered.

    Those that are new or changed since the last call of `pack` are objects, and the rest are `PackedOffers`. What
    `find` takes out of those is watched for changes, so no caller can lose one. Packing changes no decision.
    """

    def __init__(self, watermark_ms: int) -> None:
        self.watermark_ms = watermark_ms
        self.unpacked: dict[ArrivalKey, OfferState] = {}
        self.latest_orders = LatestOrders()
        self._packed: PackedOffers | None = None  # a `Pricer` or a replay never packs
        self._lent: dict[ArrivalKey, tuple[OfferState, bytes]] = {}  # copies of packed ones, and how each was
        self._of_buyers: dict[BuyerKey, OfferState] = {}  # of the unpacked, those that are their buyer's latest
        self._filed: dict[int, list[OfferState]] = {}  # the unpacked, by when each lapses or is forgotten
        self._times: list[int] = []
        self._carts: list[tuple[int, str, str]] = []  # expiry, product, arrival; a renewal leaves its old entry behind

    def __len__(self) -> int:
        return len(self.unpacked) + len(self._packed or ())

    def find(self, product_id: str, arrival_id: str) -> OfferState | None:
        key = product_id, arrival_id
        if key in self.unpacked:
            return self.unpacked[key]
        if self._packed is None or not (places := self._packed.by_arrival.numbers(hash(key))):
            return None
        if key in self._lent:
            return self._lent[key][0]
        if offer := self._packed.find(key, places, self.watermark_ms):
            self._lent[key] = offer, _encode(offer)
        return offer

    def add(self, state: OfferState, due_ms: int) -> None:
        """`due_ms` is when it lapses or, if it is not open, is forgotten."""
        self.unpacked[state.product_id, state.arrival_id] = state
        if due_ms in self._filed:
            self._filed[due_ms].append(state)
        else:
            self._filed[due_ms] = [state]
            heappush(self._times, due_ms)

    def add_again(self, state: OfferState) -> None:
        """Add one that was saved or packed."""
        self.add(state, state.expires_ms if state.is_open(self.watermark_ms) else state.forget_ms)

    def _unpack_changed(self) -> None:
        for key, (offer, as_lent) in self._lent.items():
            if self._packed is not None and _encode(offer) != as_lent:
                self._packed.remove(key)
                self.add_again(offer)
        self._lent.clear()

    def pack(self, now_ms: int) -> list[Block]:
        """Returns the blocks that hold whatever was added or changed since the last call."""
        if self._packed is None:
            self._packed = PackedOffers()
        self._unpack_changed()
        blocks = self._packed.add(self.unpacked.values(), self._of_buyers, now_ms, self.watermark_ms)
        self.unpacked, self._of_buyers, self._filed, self._times = {}, {}, {}, []
        return blocks

    def latest_of_buyer(self, product_id: str, buyer_id: str) -> OfferState | None:
        """The offer last given to `note_buyer`. Once it has expired, the answer may also be None."""
        key = product_id, buyer_id
        if key in self._of_buyers:
            return self._of_buyers[key]
        if self._packed is None or (as_packed := self._packed.find_buyer(key)) is None:
            return None
        offer = self.find(product_id, as_packed.arrival_id)
        return offer if offer and offer.expires_ms == as_packed.expires_ms else None  # else its id was used again

    def note_buyer(self, buyer_id: str, offer: OfferState, replaces_another: bool) -> None:
        """This unpacked offer is now its buyer's latest."""
        if replaces_another and self._packed is not None:
            self._packed.remove_buyer((offer.product_id, buyer_id))
        self._of_buyers[offer.product_id, buyer_id] = offer

    def watch_cart(self, offer: OfferState, expires_ms: int) -> None:
        heappush(self._carts, (expires_ms, offer.product_id, offer.arrival_id))

    def is_due(self, watermark_ms: int) -> bool:
        return bool(
            (self._times and self._times[0] < watermark_ms)
            or (self._carts and self._carts[0][0] < watermark_ms)
            or (self._packed is not None and self._packed.is_due(watermark_ms))
        )

    def advance(self, watermark_ms: int) -> Iterator[tuple[Due, OfferState]]:
        """Yields what falls due. An "order" is then forgotten, unless the caller has put off its `forget_ms`."""
        while self._carts and self._carts[0][0] < watermark_ms:
            expires_ms, product_id, arrival_id = heappop(self._carts)
            offer = self.find(product_id, arrival_id)
            if offer and offer.order and offer.order.reserved and offer.order.cart_expires_ms == expires_ms:
                yield "cart", offer
        if self._packed is not None:
            self._unpack_changed()
            lapsed, taken_out = self._packed.advance(self.watermark_ms, watermark_ms)
            yield from (("offer", offer) for offer in lapsed)
            for offer in taken_out:
                self.add_again(offer)
        while self._times and self._times[0] < watermark_ms:
            for state in self._filed.pop(heappop(self._times)):
                if state.is_open(self.watermark_ms):
                    yield "offer", state
                asked_at_ms = None
                while (state.order or state.first_id) and asked_at_ms != state.forget_ms < watermark_ms:
                    asked_at_ms = state.forget_ms
                    yield "order", state
                if state.forget_ms >= watermark_ms:
                    self.add(state, state.forget_ms)
                else:
                    self._forget(state)
        self._unpack_changed()
        self.watermark_ms = watermark_ms

    def _forget(self, state: OfferState) -> None:
        product_id, buyer_id = state.product_id, state.buyer_id
        del self.unpacked[product_id, state.arrival_id]
        if buyer_id is not None and self._of_buyers.get((product_id, buyer_id)) is state:
            del self._of_buyers[product_id, buyer_id]
        if state.order:
            self.latest_orders.forget_order(product_id, state.arrival_id)
