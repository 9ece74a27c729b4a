"""The checkout of one sale: decides on each new attempt to reserve, buy, decline or cancel.

    offer ── reserve ──▶ cart ── buy ──▶ order ── cancel ──▶ refunded, in whole or in part
      │                   │ ▲              ▲
      │                   │ └ reserve      │
      ├──────────── buy ──┼────────────────┘
      └──▶ declined ◀─────┘ decline, cancel

- An attempt is all or nothing, and a refused one leaves the cart or the order as it was.
- A buy in time of what is reserved is always confirmed, whatever has become of the stock and the limits.
- Once the cart or the order is gone, a new attempt takes stock afresh, while the offer or the cart's time lasts.
- `offer.settled_by` is the arrival id that has the cart or the order. A buyer's reloads share the offer, but not these,
  except one that `shares_cart`: it can buy, renew or free the cart as it stands.
- A `decline` that comes after a newer attempt's `reserve` leaves that cart alone.
"""

from collections import Counter
from typing import Protocol

from sellthrough.policies import Policy
from sellthrough.sale import limits
from sellthrough.sale.events import Purchase
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.remembered.offers import OfferState, Outcome
from sellthrough.sale.remembered.orders import Attempt, OrderState
from sellthrough.sale.remembered.store import RememberedOffers
from sellthrough.sale.rules.refund_window import refundable_until_ms

FAILED_CHARGE_MS = 900_000  # an order that is wholly cancelled sooner than this was never paid


class OwnSale(Protocol):
    """What a checkout needs of its sale."""

    policy: Policy

    def rebuild_policy(self) -> None: ...
    def release(self, offer: OfferState) -> None: ...
    def note_answer(self, offer: OfferState, wanted: bool, at_ms: int) -> None: ...


class Checkout:
    def __init__(self, ledger: Ledger, offers: RememberedOffers, sale: OwnSale) -> None:
        self._ledger, self._offers, self._sale = ledger, offers, sale
        self._items_by_buyer: Counter[str] = Counter()  # in carts and in orders that are remembered
        self._carts_by_buyer: dict[str, set[str]] = {}  # their offers' arrival ids

    def earlier_attempt(self, offer: OfferState, order: OrderState, event: Purchase, at_ms: int) -> Attempt | None:
        """The attempt that this event repeats. A refused `buy` does not stand in the way of buying the cart."""
        alike = [attempt for attempt in order.attempts if attempt.is_repeated_by(event)]
        if len(alike) == 2:  # the refusal, and the order that followed it
            refused, confirmed = alike
            return refused if refused.asked == (event.quantity, event.restock) != confirmed.asked else confirmed
        if alike and (alike[0].status == "confirmed" or not self._buys_cart(offer, order, event, at_ms)):
            return alike[0]
        return None

    def _buys_cart(self, offer: OfferState, order: OrderState, event: Purchase, at_ms: int) -> bool:
        is_covered = event.action == "buy" and (event.quantity or 1) <= order.reserved
        return is_covered and at_ms <= offer.price_lasts_until_ms and self._has_cart(offer, order, event)

    def _has_cart(self, offer: OfferState, order: OrderState, event: Purchase) -> bool:
        """Whether the cart is this event's to act on. Its first tab may be paying, so a reload must take it whole."""
        if event.arrival_id == offer.settled_by:
            return True
        reload = self._offers.find(offer.product_id, event.arrival_id)
        has_renewed = any(it.status == "reserved" and it.arrival_id == event.arrival_id for it in order.attempts)
        return bool(reload and reload.shares_cart) and (has_renewed or event.quantity in (None, order.reserved))

    def cart_in_buyers_way(self, product_id: str, buyer_id: str, now_ms: int) -> OfferState | None:
        """The offer of the buyer's latest cart, if a new offer could get them no item while they have that cart."""
        ledger, limit = self._ledger, self._ledger.terms.max_per_buyer
        if ledger.held < ledger.remaining and (limit is None or self._items_by_buyer[buyer_id] < limit):
            return None
        offers = (self._offers.find(product_id, arrival_id) for arrival_id in self._carts_by_buyer.get(buyer_id, ()))
        with_carts = [offer for offer in offers if offer and offer.order and offer.order.cart_expires_ms >= now_ms]
        return max(with_carts, key=lambda offer: (offer.price_lasts_until_ms, offer.arrival_id), default=None)

    def decide(self, offer: OfferState, order: OrderState, event: Purchase, at_ms: int, now_ms: int) -> Attempt:
        if (unchanged := self._answer_without_change(offer, order, event)) is not None:
            unchanged.in_format_1 = order.settled_in_format_1 and event.attempt_id is None and event.action != "reserve"
            return unchanged
        if order.bought:
            attempt = self._refund(offer, order, event, at_ms)
        elif offer.sale != self._ledger.sale:  # that sale's stock is gone
            attempt = self._end_without_items(offer, order, event, "expired", at_ms)
        elif event.action in ("decline", "cancel"):
            attempt = self._decline(offer, order, event, at_ms)
        else:
            attempt = self._take_stock(offer, order, event, at_ms, now_ms)
        results = self._ledger.results
        if offer.sale == self._ledger.sale:
            results[attempt.status] = results.get(attempt.status, 0) + 1
        return attempt

    def is_exhausted(self, offer: OfferState, order: OrderState, event: Purchase, at_ms: int) -> bool:
        """Whether the offer has had too many attempts. A cart can still be bought or freed, and an order refunded."""
        if len(order.attempts) < limits.ATTEMPTS_PER_OFFER:
            return False
        if order.bought:
            is_refund = event.action == "cancel" and event.arrival_id == offer.settled_by
            return not (is_refund and (event.quantity or 1) <= order.bought and self._is_refundable(offer))
        if event.action in ("reserve", "buy"):
            return not self._buys_cart(offer, order, event, at_ms)
        return not (order.reserved and self._has_cart(offer, order, event)) or self._is_overtaken(offer, order, event)

    def _is_overtaken(self, offer: OfferState, order: OrderState, event: Purchase) -> bool:
        """Whether this gives up an attempt after which another has reserved. Without an id, it names no attempt."""
        if event.action in ("reserve", "buy") or offer.outcome not in ("reserved", "expired"):
            return False
        reserves = [attempt for attempt in order.attempts if attempt.action == "reserve"]
        while reserves and reserves[-1].status != "reserved":
            reserves.pop()
        if not reserves or (event.attempt_id is None and event.arrival_id == reserves[-1].arrival_id):
            return False
        return any((it.arrival_id, it.attempt_id) == (event.arrival_id, event.attempt_id) for it in reserves[:-1])

    def _could_never_be_bought(self, order: OrderState, event: Purchase) -> bool:
        """Whether this reserves under the ids of an order that was refunded, so that its `buy` would be a repeat."""
        return event.action == "reserve" and order.has_had("buy", "confirmed", event.arrival_id, event.attempt_id)

    def _answer_without_change(self, offer: OfferState, order: OrderState, event: Purchase) -> Attempt | None:
        """The answer, where what has become of the offer already gives it."""
        outcome, has_no_id = offer.outcome, event.attempt_id is None
        if outcome is None:
            return None
        is_reload = event.arrival_id != offer.settled_by
        if order.bought:
            return Attempt.answering(event, "already_bought") if is_reload or event.action != "cancel" else None
        if order.reserved and not self._has_cart(offer, order, event):
            allowed = self._most_allowed(offer, own_items=0)
            if event.action in ("reserve", "buy") and (event.quantity or 1) > allowed:
                return Attempt.answering(event, "over_limit", allowed)
            return Attempt.answering(event, "already_reserved")
        if self._is_overtaken(offer, order, event):
            return Attempt.answering(event, "declined")
        if self._could_never_be_bought(order, event):
            return Attempt.answering(event, "already_bought")
        if outcome == "cancelled" and has_no_id and (is_reload or event.action == "decline"):
            return Attempt.answering(event, "already_bought")
        if outcome == "declined" and (has_no_id or self._had_answer(order, "declined", event.attempt_id)):
            return Attempt.answering(event, "declined")
        if outcome in ("sold_out", "expired") and has_no_id and event.action != "reserve":
            return Attempt.answering(event, outcome) if self._had_answer(order, outcome, None) else None
        return None

    @staticmethod
    def _had_answer(order: OrderState, status: str, attempt_id: str | None) -> bool:
        """Whether an attempt of this id ended so. A refused `reserve` ends nothing: a smaller `buy` may follow."""
        return any(
            (attempt.status, attempt.attempt_id) == (status, attempt_id) and attempt.action != "reserve"
            for attempt in order.attempts
        )

    def _take_stock(self, offer: OfferState, order: OrderState, event: Purchase, at_ms: int, now_ms: int) -> Attempt:
        """Decide on a `reserve` or a `buy`."""
        ledger = self._ledger
        if at_ms > offer.price_lasts_until_ms:
            return self._end_without_items(offer, order, event, "expired", at_ms)
        expires_ms = self._cart_expiry_ms(order, now_ms) if event.action == "reserve" else None
        if expires_ms is not None and expires_ms < now_ms and not order.reserved:  # it is past max_cart_time
            return Attempt.answering(event, "expired")

        quantity = event.quantity or order.cart_quantity or 1
        if quantity > order.reserved:
            if quantity > (allowed := self._most_allowed(offer, order.reserved)):
                return Attempt.answering(event, "over_limit", allowed)
            is_held = ledger.terms.hold and offer.is_open(self._offers.watermark_ms)
            if quantity > (available := ledger.remaining - ledger.held + order.reserved + is_held):
                if is_held:  # the buyer keeps the one item
                    return Attempt.answering(event, "sold_out", available)
                if not order.reserved:
                    self._count_as_sale(offer, order, quantity, at_ms)
                return self._end_without_items(offer, order, event, "sold_out", at_ms, available)

        self._settle(offer, order, event, "confirmed" if expires_ms is None else "reserved", at_ms)
        if offer.teaches and bool(order.reserved) != bool(expires_ms is not None):
            self._sale.policy.on_cart(offer, "paid" if order.reserved else "opened", quantity)
        self._empty_cart(offer, order)
        self._count_for_buyer(offer, quantity)
        if expires_ms is None:
            self._count_as_sale(offer, order, quantity, at_ms)
            order.bought = quantity
            ledger.sold += quantity
            ledger.charged += quantity * offer.price
            return Attempt(event.arrival_id, "buy", event.attempt_id, "confirmed", quantity)
        if order.first_reserved_ms is None:
            order.first_reserved_ms = now_ms
        order.reserved = order.cart_quantity = quantity
        order.cart_expires_ms = expires_ms
        ledger.carts += 1
        ledger.reserved += quantity
        self._watch_cart(offer, order)
        return Attempt(event.arrival_id, "reserve", event.attempt_id, "reserved", quantity, expires_ms)

    def _cart_expiry_ms(self, order: OrderState, now_ms: int) -> int:
        """A renewal never shortens a cart's time, even where the terms have."""
        terms = self._ledger.terms
        first_ms = now_ms if order.first_reserved_ms is None else order.first_reserved_ms
        renewed_ms = min(now_ms + terms.cart_lasts_ms, first_ms + terms.longest_cart_ms)
        return max(renewed_ms, order.cart_expires_ms) if order.reserved else renewed_ms

    def _most_allowed(self, offer: OfferState, own_items: int) -> int:
        """The largest order that the limits allow, in place of the `own_items` that the buyer has under this offer."""
        terms = self._ledger.terms
        if terms.max_per_buyer is None:
            return terms.max_quantity
        elsewhere = 0 if offer.buyer_id is None else self._items_by_buyer[offer.buyer_id] - own_items
        return max(0, min(terms.max_quantity, terms.max_per_buyer - elsewhere))

    def _decline(self, offer: OfferState, order: OrderState, event: Purchase, at_ms: int) -> Attempt:
        if event.action == "cancel" and offer.outcome == "cancelled":  # nothing is left to refund
            return Attempt.answering(event, "over_limit", 0)
        self.drop_cart(offer, order)
        order.cart_quantity = 0
        return self._end_without_items(offer, order, event, "declined", at_ms)

    def _end_without_items(
        self,
        offer: OfferState,
        order: OrderState,
        event: Purchase,
        outcome: Outcome,
        at_ms: int,
        available: int | None = None,
    ) -> Attempt:
        """The attempt ends without items. That settles the offer, unless it still has a cart."""
        if not order.reserved:
            self._settle(offer, order, event, outcome, at_ms)
        return Attempt.answering(event, outcome, available)

    def _settle(self, offer: OfferState, order: OrderState, event: Purchase, outcome: Outcome, at_ms: int) -> None:
        if offer.sale == self._ledger.sale:
            if offer.is_open(self._offers.watermark_ms):
                self._sale.release(offer)
            newly_wanted = outcome in ("reserved", "confirmed", "sold_out") and not order.wanted
            order.wanted |= newly_wanted
            if newly_wanted or offer.outcome is None:
                self._sale.note_answer(offer, newly_wanted, at_ms)
        if not (order.reserved and outcome == "reserved"):  # a cart that a reload renews stays its first tab's too
            offer.outcome, offer.settled_by = outcome, event.arrival_id

    def _is_refundable(self, offer: OfferState) -> bool:
        """Past its window, an order is remembered only for `max_per_buyer`."""
        return self._offers.watermark_ms <= refundable_until_ms(offer, self._ledger)

    def _refund(self, offer: OfferState, order: OrderState, event: Purchase, at_ms: int) -> Attempt:
        ledger, quantity = self._ledger, event.quantity or order.bought
        if not self._is_refundable(offer):
            return Attempt.answering(event, "expired")
        if quantity > order.bought:
            return Attempt.answering(event, "over_limit", order.bought)
        order.bought -= quantity
        if not order.bought:
            offer.outcome = "cancelled"
            if event.restock:
                self._uncount_failed_charge(offer, order, at_ms)
        self._count_for_buyer(offer, -quantity)
        restocked = quantity if event.restock else 0
        if own_sale := ledger.figures_of(offer.sale):
            own_sale.sold -= restocked
            own_sale.refunded += quantity * offer.price
        if own_sale is not ledger and restocked:
            self._take_back(restocked)
        return Attempt(event.arrival_id, "cancel", event.attempt_id, "cancelled", quantity, restock=event.restock)

    def _take_back(self, items: int) -> None:
        """Put items from an earlier sale on sale in this one."""
        self._ledger.take_back(items)
        self._sale.rebuild_policy()

    def _count_as_sale(self, offer: OfferState, order: OrderState, quantity: int, at_ms: int) -> None:
        if offer.teaches:
            is_new, order.counted_as_sale_ms = order.counted_as_sale_ms is None, at_ms
            if is_new:
                self._sale.policy.on_sale(offer, 1, quantity)

    def _uncount_failed_charge(self, offer: OfferState, order: OrderState, at_ms: int) -> None:
        sold_ms = order.counted_as_sale_ms
        if sold_ms is not None and at_ms - sold_ms <= FAILED_CHARGE_MS and offer.sale == self._ledger.sale:
            order.counted_as_sale_ms = None
            self._sale.policy.on_sale(offer, -1, 0)

    def drop_cart(self, offer: OfferState, order: OrderState) -> None:
        """The cart is declined, or has expired."""
        if order.reserved and offer.teaches:
            self._sale.policy.on_cart(offer, "dropped", order.reserved)
        self._empty_cart(offer, order)

    def _empty_cart(self, offer: OfferState, order: OrderState) -> None:
        if order.reserved:
            self._ledger.carts -= 1
            self._ledger.reserved -= order.reserved
            self._count_for_buyer(offer, -order.reserved)
            order.reserved = 0
            if offer.buyer_id is not None:
                self._carts_by_buyer[offer.buyer_id].remove(offer.arrival_id)
                if not self._carts_by_buyer[offer.buyer_id]:
                    del self._carts_by_buyer[offer.buyer_id]

    def _watch_cart(self, offer: OfferState, order: OrderState) -> None:
        self._offers.watch_cart(offer, order.cart_expires_ms)
        if offer.buyer_id is not None:
            self._carts_by_buyer.setdefault(offer.buyer_id, set()).add(offer.arrival_id)

    def adopt(self, offer: OfferState, order: OrderState) -> None:
        """Take back a checkout from saved state, where the ledger already counts it."""
        self._count_for_buyer(offer, order.reserved + order.bought)
        if order.reserved:
            self._watch_cart(offer, order)

    def forget(self, offer: OfferState, order: OrderState) -> None:
        self._count_for_buyer(offer, -order.bought)

    def _count_for_buyer(self, offer: OfferState, items: int) -> None:
        if offer.buyer_id is not None and offer.sale == self._ledger.sale:
            self._items_by_buyer[offer.buyer_id] += items
            if not self._items_by_buyer[offer.buyer_id]:
                del self._items_by_buyer[offer.buyer_id]
