"""The checkout of one sale: decides on each new attempt to reserve, buy, decline or cancel.

`offer_life` has the steps that an offer can take.

- An attempt is all or nothing, and a refused one leaves the cart or the order as it was.
- A buy in time of what is reserved is always confirmed, whatever has become of the stock and the limits.
- Once the cart or the order is gone, a new attempt takes stock afresh, while the offer or the cart's time lasts.
- `offer.settled_by` is the arrival id that has the cart or the order. A buyer's reloads share the offer, but not these,
  except one that `shares_cart`: it can renew or buy the cart as it stands.
- A `decline` that comes after a newer attempt's `reserve` leaves that cart alone.
"""

from msgspec.structs import replace

from sellthrough.sale import limits
from sellthrough.sale.events import Purchase
from sellthrough.sale.ledger import Ledger, Tally
from sellthrough.sale.policy import NewsKind, OfferNews
from sellthrough.sale.remembered.offers import OfferState
from sellthrough.sale.remembered.orders import Attempt, OrderState
from sellthrough.sale.remembered.store import RememberedOffers
from sellthrough.sale.rules.offer_life import TRANSITIONS, Step, take_step
from sellthrough.sale.rules.pricing import Pricing
from sellthrough.sale.rules.refund_window import refundable_until_ms

FAILED_CHARGE_MS = 900_000  # an order that is wholly cancelled sooner than this was never paid


class Checkout:
    def __init__(self, ledger: Ledger, offers: RememberedOffers, pricing: Pricing) -> None:
        self._ledger, self._offers, self._pricing = ledger, offers, pricing
        self._items_by_buyer: dict[str, int] = {}  # in carts and in orders that are remembered
        self._carts_by_buyer: dict[str, set[str]] = {}  # their offers' arrival ids

    def earlier_attempt(self, offer: OfferState, order: OrderState, event: Purchase, at_ms: int) -> Attempt | None:
        """The attempt that this event repeats. A refused `buy` does not stand in the way of buying the cart."""
        alike = [attempt for attempt in order.attempts if attempt.is_repeated_by(event)]
        if len(alike) == 2:  # the refusal, and the order that followed it
            refused, confirmed = alike
            return refused if refused.asked == (event.quantity, event.restock) != confirmed.asked else confirmed
        if not alike or alike[0].status == "confirmed":
            return alike[0] if alike else None
        # Only its own cart: delivered again, it must not buy one that another attempt has yet to pay for.
        cart_ids = [attempt.attempt_id for attempt in order.attempts if attempt.status == "reserved"]
        is_own = event.attempt_id in (cart_ids if event.attempt_id is None else cart_ids[-1:])
        return None if is_own and self._buys_cart(offer, order, event, at_ms) else alike[0]

    def _buys_cart(self, offer: OfferState, order: OrderState, event: Purchase, at_ms: int) -> bool:
        is_covered = event.action == "buy" and (event.quantity or 1) <= order.reserved
        return is_covered and at_ms <= offer.price_lasts_until_ms and self._has_cart(offer, order, event)

    def _has_cart(self, offer: OfferState, order: OrderState, event: Purchase) -> bool:
        """Whether the cart is this event's to act on. Its first tab may be paying, so a reload must take it whole."""
        if event.arrival_id == offer.settled_by:
            return True
        reload = self._offers.find(offer.product_id, event.arrival_id)
        if not (reload and reload.shares_cart and event.action in ("reserve", "buy")):
            return False
        has_renewed = any(it.status == "reserved" and it.arrival_id == event.arrival_id for it in order.attempts)
        return has_renewed or order.reserved == (event.quantity or (order.reserved if event.action == "reserve" else 1))

    def cart_in_buyers_way(self, product_id: str, buyer_id: str, now_ms: int) -> OfferState | None:
        """The offer of the buyer's latest cart, if a new offer could get them no item while they have that cart."""
        if buyer_id not in self._carts_by_buyer:
            return None
        ledger, limit = self._ledger, self._ledger.terms.max_per_buyer
        if ledger.stock.free and (limit is None or self._items_by_buyer.get(buyer_id, 0) < limit):
            return None
        offers = (self._offers.find(product_id, arrival_id) for arrival_id in self._carts_by_buyer[buyer_id])
        with_carts = [offer for offer in offers if offer and offer.order and offer.order.cart_expires_ms >= now_ms]
        return max(with_carts, key=lambda offer: (offer.price_lasts_until_ms, offer.arrival_id), default=None)

    def decide(self, offer: OfferState, order: OrderState, event: Purchase, at_ms: int, now_ms: int) -> Attempt:
        if offer.outcome and (unchanged := self._answer_without_change(offer, order, event, at_ms)):
            return unchanged
        if order.bought:
            attempt = self._refund(offer, order, event, at_ms)
        elif offer.sale != self._ledger.sale:  # that sale's stock is gone
            attempt = self._end_without_items(offer, order, event, "run_out", at_ms)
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

    def _answer_without_change(
        self, offer: OfferState, order: OrderState, event: Purchase, at_ms: int
    ) -> Attempt | None:
        """The answer, where what has become of the offer already gives it."""
        outcome, has_no_id = offer.outcome, event.attempt_id is None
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
            stands = self._had_answer(order, outcome, None) and not self._was_sent_in_time(offer, event, at_ms)
            return Attempt.answering(event, outcome) if stands else None
        return None

    def _was_sent_in_time(self, offer: OfferState, event: Purchase, at_ms: int) -> bool:
        """Of a `buy` that is read after another tab's late one, as when it had to be forwarded."""
        return offer.outcome == "expired" and event.action == "buy" and at_ms <= offer.price_lasts_until_ms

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
            return self._end_without_items(offer, order, event, "run_out", at_ms)
        expires_ms = self._cart_expiry_ms(order, now_ms) if event.action == "reserve" else None
        if expires_ms is not None and expires_ms < now_ms and not order.reserved:  # it is past max_cart_time
            return Attempt.answering(event, "expired")

        quantity = event.quantity or order.cart_quantity or 1
        if quantity > order.reserved:
            if quantity > (allowed := self._most_allowed(offer, order.reserved)):
                return Attempt.answering(event, "over_limit", allowed)
            is_held = ledger.terms.hold and offer.is_open(self._offers.watermark_ms)
            if quantity > (available := ledger.stock.free + order.reserved + is_held):
                if is_held:  # the buyer keeps the one item
                    return Attempt.answering(event, "sold_out", available)
                if not order.reserved:
                    self._count_as_sale(offer, order, quantity, at_ms)
                return self._end_without_items(offer, order, event, "find_sold_out", at_ms, available)

        self._settle(offer, order, event, "buy" if expires_ms is None else "reserve", at_ms)
        if bool(order.reserved) != bool(expires_ms is not None):
            self._tell("cart_paid" if order.reserved else "cart_opened", offer, quantity)
        if order.reserved:
            self._empty_cart(offer, order)
        self._count_for_buyer(offer, quantity)
        if expires_ms is None:
            self._count_as_sale(offer, order, quantity, at_ms)
            order.bought = quantity
            ledger.stock.sell(quantity)
            ledger.charged += quantity * offer.price
            return Attempt(event.arrival_id, "buy", event.attempt_id, "confirmed", quantity)
        if order.first_reserved_ms is None:
            order.first_reserved_ms = now_ms
        order.reserved = order.cart_quantity = quantity
        order.cart_expires_ms = expires_ms
        ledger.carts += 1
        ledger.stock.put_in_cart(quantity)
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
        elsewhere = 0 if offer.buyer_id is None else self._items_by_buyer.get(offer.buyer_id, 0) - own_items
        return max(0, min(terms.max_quantity, terms.max_per_buyer - elsewhere))

    def _decline(self, offer: OfferState, order: OrderState, event: Purchase, at_ms: int) -> Attempt:
        if event.action == "cancel" and offer.outcome == "cancelled":  # nothing is left to refund
            return Attempt.answering(event, "over_limit", 0)
        self._drop_cart(offer, order)
        order.cart_quantity = 0
        return self._end_without_items(offer, order, event, "decline", at_ms)

    def _end_without_items(
        self,
        offer: OfferState,
        order: OrderState,
        event: Purchase,
        step: Step,
        at_ms: int,
        available: int | None = None,
    ) -> Attempt:
        """The attempt ends without items. That settles the offer, unless it still has a cart."""
        if not order.reserved:
            self._settle(offer, order, event, step, at_ms)
        return Attempt.answering(event, TRANSITIONS[None][step], available)

    def _settle(self, offer: OfferState, order: OrderState, event: Purchase, step: Step, at_ms: int) -> None:
        if offer.sale == self._ledger.sale:
            if offer.is_open(self._offers.watermark_ms):
                self._ledger.close_offer()
            is_newly_taken = step in ("reserve", "buy", "find_sold_out") and not order.wanted
            order.wanted |= is_newly_taken
            if is_newly_taken or offer.outcome is None:
                self._count_answer(offer, is_newly_taken, at_ms)
        if not (order.reserved and step == "reserve"):  # a cart that a reload renews stays its first tab's too
            offer.settled_by = event.arrival_id
        take_step(offer, step)

    def _count_answer(self, offer: OfferState, is_taken: bool, at_ms: int) -> None:
        """A buyer answered an offer for the first time, or takes it after all. A buyer's refusal counts once."""
        if offer.teaches and (is_taken or not offer.price_kept_until_ms):
            tallies = self._ledger.tallies
            kind: NewsKind = "taken" if is_taken else "refused"
            if is_taken and (tally := tallies[offer.price]).taken < tally.offers:
                tallies[offer.price] = Tally(tally.offers, tally.taken + 1)
            news = OfferNews(kind, offer.price, offer.asked_ms, 0, at_ms, offer.outcome is None)
            self._pricing.runner.call("on_offer", news)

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
            take_step(offer, "refund_in_full")
            if event.restock:
                self._uncount_failed_charge(offer, order, at_ms)
        self._count_for_buyer(offer, -quantity)
        restocked = quantity if event.restock else 0
        if own_sale := ledger.figures_of(offer.sale):
            own_sale.refunded += quantity * offer.price
        if isinstance(own_sale, Ledger):
            ledger.stock.restock(restocked)
        elif restocked:
            if own_sale:
                own_sale.sold -= restocked
            self._take_back(restocked)
        return Attempt(event.arrival_id, "cancel", event.attempt_id, "cancelled", quantity, restock=event.restock)

    def _take_back(self, items: int) -> None:
        """Put items from an earlier sale on sale in this one."""
        ledger, before = self._ledger, self._ledger.terms
        ledger.returned += items
        ledger.set_terms(replace(before, stock=before.stock + items))
        self._pricing.take_new_terms(before)

    def _count_as_sale(self, offer: OfferState, order: OrderState, quantity: int, at_ms: int) -> None:
        if offer.teaches:
            is_new, order.counted_as_sale_ms = order.counted_as_sale_ms is None, at_ms
            if is_new:
                self._tell("ordered", offer, quantity)

    def _uncount_failed_charge(self, offer: OfferState, order: OrderState, at_ms: int) -> None:
        sold_ms = order.counted_as_sale_ms
        if sold_ms is not None and at_ms - sold_ms <= FAILED_CHARGE_MS and offer.sale == self._ledger.sale:
            order.counted_as_sale_ms = None
            self._tell("order_failed", offer, 0)

    def _tell(self, kind: NewsKind, offer: OfferState, items: int) -> None:
        if offer.teaches:
            self._pricing.runner.call("on_offer", OfferNews(kind, offer.price, offer.asked_ms, items))

    def lapse_cart(self, offer: OfferState) -> None:
        assert offer.order is not None
        self._drop_cart(offer, offer.order)
        self._ledger.carts_expired += 1
        take_step(offer, "run_out")

    def _drop_cart(self, offer: OfferState, order: OrderState) -> None:
        if order.reserved:
            self._tell("cart_dropped", offer, order.reserved)
            self._empty_cart(offer, order)

    def _empty_cart(self, offer: OfferState, order: OrderState) -> None:
        self._ledger.carts -= 1
        self._ledger.stock.take_out_of_cart(order.reserved)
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
        if offer.buyer_id is None or offer.sale != self._ledger.sale:
            return
        if in_all := self._items_by_buyer.pop(offer.buyer_id, 0) + items:
            self._items_by_buyer[offer.buyer_id] = in_all
