"""One product's sale, as a state machine without I/O or a clock.

The rules:

- The price charged is the price offered.
- Without `hold`, an offer is a quote and purchases are first come, first served. With `hold`, an open
  offer reserves an item.
- A purchase is in time if its own timestamp is, however late it is read.
- An arrival older than `offer_ttl` when it is read is stale and teaches nothing.
- A buyer with an open offer sees that offer again. It is counted once and gives one order.
- A buyer whose own cart leaves nothing for them sees the cart's offer again.
- While carts hold every item that is left, the price stays and visitors teach nothing.
- A sale makes no offers before `starts_at`, and closes at `ends_at`. A later `ends_at` lets it go on.
- Offers already made are honoured through pause and close.

`checkout` has the rules of carts, orders and refunds.

`at_ms` is always the event's own timestamp, and `now_ms` the time at which it is read.
"""

from collections.abc import Mapping

from msgspec.structs import replace

from sellthrough.errors import InvalidInput
from sellthrough.sale import limits
from sellthrough.sale.events import Arrival, CommandAction, OfferStatus
from sellthrough.sale.ledger import Ledger, Tally
from sellthrough.sale.policy import Policies
from sellthrough.sale.remembered.offers import OfferState
from sellthrough.sale.remembered.store import RememberedOffers
from sellthrough.sale.rules.checkout import Checkout
from sellthrough.sale.rules.pricing import Pricing
from sellthrough.sale.rules.refund_window import raise_earlier_windows
from sellthrough.sale.terms import Terms
from sellthrough.sale.terms.price_rules import check_price_can_move
from sellthrough.sale.terms.reading import check_end, updated_terms

_NO_OFFERS = Tally()


def _can_still_become_a_sale(earlier: OfferState, price: int) -> bool:
    """Whether a buyer who asks again and takes this price turns the offer that was counted into a sale.

    After a dropped cart or a failed charge they get one more try, so that nobody can teach with a run of carts.
    """
    has_had_second_try = earlier.price_kept_until_ms and earlier.order and earlier.order.wanted
    return earlier.teaches and earlier.price == price and not has_had_second_try


class Sale:
    """One product's sale: answers its arrivals, purchases and commands, and counts them in its `Ledger`.

    It asks its policy for each price. Recognising repeated events is left to the `Catalog`.
    """

    pricing_type, checkout_type = Pricing, Checkout  # a replay has its own

    def __init__(self, product_id: str, ledger: Ledger, offers: RememberedOffers, policies: Policies) -> None:
        self.product_id, self.ledger, self._offers, self._policies = product_id, ledger, offers, policies
        self.alarm_ms: int | None = None  # when the catalog is next to look at this sale
        self.pricing = self.pricing_type(product_id, ledger, policies)
        self.checkout = self.checkout_type(ledger, offers, self.pricing)
        self._times: tuple[int | None, int, int] = None, 0, 0  # read, expiry, forgetting: a batch's offers share them

    def arrive(self, event: Arrival, at_ms: int, now_ms: int) -> OfferState:
        """Decide on an arrival that has not been seen before."""
        ledger = self.ledger
        terms, stock, policy = ledger.terms, ledger.stock, self.pricing.runner.policy
        if now_ms - at_ms > terms.offer_ttl_ms:
            return self._refuse(event, "stale", now_ms)
        if terms.starts_at_ms is not None and now_ms < terms.starts_at_ms and ledger.status != "closed":
            return self._refuse(event, "not_started", now_ms)
        buyer_id, teaches = event.buyer_id, event.learn
        earlier = latest = None if buyer_id is None else self._offers.latest_of_buyer(self.product_id, buyer_id)
        if earlier is not None:
            is_open = earlier.outcome is None
            is_haggling = policy.guards_against_haggling and earlier.outcome != "confirmed"
            if earlier.expires_ms < now_ms or earlier.sale != ledger.sale or not (is_open or is_haggling):
                earlier = None
            else:
                teaches = False
        with_cart = None
        if ledger.carts and buyer_id is not None and not (terms.hold and earlier and earlier.outcome is None):
            with_cart = self.checkout.cart_in_buyers_way(self.product_id, buyer_id, now_ms)
        ledger.seen += teaches and with_cart is None
        if event.learn and (terms.ends_at_ms is not None or (policy.reads_clock and at_ms > ledger.clock_ms)):
            self._tick(at_ms, now_ms)
        if terms.ends_at_ms is not None and now_ms >= terms.ends_at_ms:
            return self._refuse(event, "closed", now_ms)
        if ledger.status != "open":
            return self._refuse(event, ledger.status, now_ms)
        remaining = stock.total - stock.sold
        if remaining <= 0:
            return self._refuse(event, "sold_out", now_ms)
        if with_cart is not None:
            return self._repeat_offer(event, with_cart)
        if earlier is not None and earlier.outcome is None:
            return self._repeat_offer(event, earlier)
        if terms.hold and not stock.free:
            return self._refuse(event, "all_held", now_ms)
        if ledger.open_offers >= limits.OPEN_OFFERS_PER_SALE:
            return self._refuse(event, "overloaded", now_ms)

        kept_until_ms = (earlier.price_kept_until_ms or earlier.expires_ms) if earlier else 0
        can_buy = stock.in_carts < remaining or self._counts_visitors_who_cannot_buy()
        if teaches := teaches and can_buy:
            price, probability = self.pricing.next_price(now_ms)
        else:
            if not event.learn and can_buy and ledger.tallies:
                self._tick_for_public_price(at_ms, now_ms)
            kept = earlier if now_ms <= kept_until_ms else None
            price, probability = self.pricing.price_without_learning(now_ms, kept, can_buy), 1.0
        if price is None:  # the policy has just failed
            return self._refuse(event, "paused", now_ms)
        if teaches:
            tally = ledger.tallies.get(price, _NO_OFFERS)
            ledger.tallies[price] = Tally(tally.offers + 1, tally.taken)
        if terms.hold:
            stock.hold_for_offer()
        ledger.open_offers += 1
        ledger.offers["offered"] = ledger.offers.get("offered", 0) + 1
        if now_ms != self._times[0]:
            self._times = now_ms, now_ms + terms.offer_ttl_ms, now_ms + terms.offer_ttl_ms + terms.repeat_window_ms
        _, expires_ms, forget_ms = self._times
        state = OfferState(
            self.product_id,
            event.arrival_id,
            "offered",
            forget_ms,
            ledger.sale,
            terms.currency,
            terms.policy,
            price,
            expires_ms,
            probability,
            buyer_id,
        )
        if policy.reads_clock:
            state.asked_ms = ledger.clock_ms
        if not teaches:
            state.teaches = bool(earlier and event.learn and _can_still_become_a_sale(earlier, price))
            if earlier:
                state.price_kept_until_ms = kept_until_ms if now_ms <= kept_until_ms else expires_ms
        if buyer_id is not None and event.learn:
            state.number = ledger.offers["offered"]
            self._offers.note_buyer(buyer_id, state, replaces_another=latest is not None)
        self._offers.add(state, expires_ms)
        return state

    def _counts_visitors_who_cannot_buy(self) -> bool:
        return False

    def _tick_for_public_price(self, at_ms: int, now_ms: int) -> None:
        """A preview leaves the sale's clock alone, unless the next public price is to be chosen for it."""
        if not self.ledger.terms.is_fixed and self.pricing.is_new_public_price_due(now_ms):
            self._tick(at_ms, now_ms)

    def _tick(self, at_ms: int, now_ms: int) -> None:
        ledger = self.ledger
        if at_ms > now_ms + limits.CLOCK_SLACK_MS:  # a wild timestamp
            at_ms = ledger.clock_ms or now_ms
        if at_ms > ledger.clock_ms:
            ledger.clock_ms = at_ms
        if ledger.terms.ends_at_ms is not None and ledger.status != "closed":
            self.pricing.runner.call("on_visit")

    def _refuse(self, event: Arrival, status: OfferStatus, now_ms: int) -> OfferState:
        ledger = self.ledger
        terms = ledger.terms
        ledger.offers[status] = ledger.offers.get(status, 0) + 1
        forget_ms = now_ms + terms.repeat_window_ms
        state = OfferState(
            self.product_id, event.arrival_id, status, forget_ms, ledger.sale, terms.currency, terms.policy
        )
        self._offers.add(state, forget_ms)
        return state

    def _repeat_offer(self, event: Arrival, first: OfferState) -> OfferState:
        # Nothing is drawn, so this price is certain.
        state = replace(first, arrival_id=event.arrival_id, first_id=first.arrival_id, probability=1.0, order=None)
        if first.outcome == "reserved":
            state.expires_ms, state.shares_cart = first.price_lasts_until_ms, True
            state.outcome = state.settled_by = None
        self.ledger.offers["offered"] += 1
        self._offers.add(state, state.forget_ms)
        return state

    def adopt(self, offer: OfferState) -> None:
        """Take back a known buyer's offer from saved state."""
        is_own = offer.first_id is None and offer.sale == self.ledger.sale
        if offer.buyer_id is not None and is_own and (offer.number or offer.teaches):  # format 1 had no numbers
            known = self._offers.latest_of_buyer(self.product_id, offer.buyer_id)
            if known is None or (known.number, known.expires_ms) < (offer.number, offer.expires_ms):
                self._offers.note_buyer(offer.buyer_id, offer, replaces_another=known is not None)

    def command(self, action: CommandAction, given: Mapping[str, object], at_ms: int, now_ms: int) -> None:
        """Apply update, pause, resume or close, or raise `InvalidInput` and change nothing."""
        ledger = self.ledger
        before = ledger.terms
        if action == "close":
            ledger.status_before_end = "closed"
            if ledger.status == "closed":
                return
            ledger.status, ledger.closed_ms, ledger.close_sent_ms = "closed", now_ms, at_ms
        elif ledger.status == "closed":
            self._update_closed(action, given, now_ms)
        elif action == "update":
            self._update(updated_terms(before, given, self._policies), now_ms)
        else:
            ledger.status = "paused" if action == "pause" else "open"
            if action == "resume" and ledger.policy_error:
                self.pricing.take_new_terms(before)
        if ledger.closed_ms in (None, now_ms):
            ledger.keep_until_ms = max(ledger.keep_until_ms, now_ms + before.offer_matters_for_ms)
        ledger.keep_until_ms += ledger.terms.cancel_window_ms - before.cancel_window_ms
        if action == "update" and given.get("cancel_window") is not None:
            raise_earlier_windows(ledger)

    def end_if_past(self, now_ms: int) -> None:
        """Close the sale as of its `ends_at`, if that has come."""
        ledger, ends_ms = self.ledger, self.ledger.terms.ends_at_ms
        if ledger.status != "closed" and ends_ms is not None and ends_ms <= now_ms:
            ledger.status_before_end, ledger.status, ledger.closed_ms = ledger.status, "closed", ends_ms
            ledger.keep_until_ms = max(ledger.keep_until_ms, ends_ms + ledger.terms.offer_matters_for_ms)

    def _update_closed(self, action: CommandAction, given: Mapping[str, object], now_ms: int) -> None:
        ledger = self.ledger
        if action == "update" and given.keys() == {"cancel_window"}:
            ledger.terms = updated_terms(ledger.terms, given, self._policies)
        elif not ledger.can_be_postponed:
            raise InvalidInput(f"cannot {action}: the sale is closed")
        elif action != "update" or given.get("ends_at") is None:
            raise InvalidInput(f"cannot {action}: the sale is closed, as its ends_at has passed; give it a later one")
        else:
            terms = updated_terms(ledger.terms, given, self._policies)
            check_end(terms, now_ms)
            self._update(terms, now_ms)
            ledger.status, ledger.closed_ms = ledger.status_before_end, None

    def _update(self, terms: Terms, now_ms: int) -> None:
        ledger = self.ledger
        if terms.stock < ledger.sold + ledger.held:
            raise InvalidInput(
                f"stock is the sale's total, and {terms.stock} is below the {ledger.sold} sold and "
                f"{ledger.held} held; to add items use add_stock"
            )
        if terms.ends_at_ms != ledger.terms.ends_at_ms:
            check_end(terms, now_ms)
        if ledger.last_price and not terms.is_fixed:
            check_price_can_move(terms, ledger.last_price)
        before, self._times = ledger.terms, (None, 0, 0)
        ledger.set_terms(terms)
        self.pricing.take_new_terms(before)
