"""Many sales at once: finds each event's sale, and answers a repeat as it answered the first time.

This is the one machine that the worker, `Pricer`, the simulator and replay all run.
"""

import sys
from collections.abc import Iterable
from heapq import heappop, heappush

from sellthrough.errors import InvalidInput
from sellthrough.sale import limits
from sellthrough.sale.events import Arrival, Command, Event, Offer, Purchase, PurchaseStatus, Result
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.money import to_decimal
from sellthrough.sale.offers import OfferState, RememberedOffers
from sellthrough.sale.sale import Sale
from sellthrough.sale.stored import StoredLedger
from sellthrough.sale.term_rules import check_end, opening_terms
from sellthrough.sale.terms import DEFAULT_REPEAT_WINDOW_MS

COMMANDS_REMEMBERED = 16
_BEFORE_ALL_MS = -(2**62)


def _status(offer: OfferState, event: Purchase) -> PurchaseStatus:
    """The answer to a purchase event on a settled offer. For a given event it never changes again."""
    assert offer.outcome is not None
    if offer.outcome not in ("confirmed", "cancelled"):
        return offer.outcome
    if event.arrival_id != offer.settled_by or event.action == "decline":
        return "already_bought"
    return "confirmed" if event.action == "buy" else "cancelled"


class Catalog:
    """The current sale of each of many products, with the offers that they remember.

    Give it events with `apply`, and tell it with `advance` how far purchases have been read.
    """

    def __init__(self, watermark_ms: int = _BEFORE_ALL_MS) -> None:
        self.sales: dict[str, Sale] = {}
        self.offers = RememberedOffers(watermark_ms)
        self.changed: set[str] = set()  # products whose ledger changed since the owner last emptied this
        self._alarms: list[tuple[int, str]] = []

    def apply(self, event: Event, at_ms: int, now_ms: int) -> Offer | Result:
        """Answer an event stamped `at_ms` and read at `now_ms`, which is never before the watermark."""
        if isinstance(event, Arrival):
            return self.arrive(event, at_ms, now_ms)
        if isinstance(event, Purchase):
            return self.purchase(event, at_ms)
        return self.command(event, now_ms)

    def arrive(self, event: Arrival, at_ms: int, now_ms: int) -> Offer:
        return self.offer_state_for(event, at_ms, now_ms).answer()

    def offer_state_for(self, event: Arrival, at_ms: int, now_ms: int) -> OfferState:
        product_id = event.product_id
        known = self.offers.by_product.get(product_id)
        if known and event.arrival_id in known:
            return known[event.arrival_id]
        if sale := self.sales.get(product_id):
            self.changed.add(product_id)
            return sale.arrive(event, at_ms, now_ms)
        state = OfferState(product_id, event.arrival_id, "unknown_product", now_ms + DEFAULT_REPEAT_WINDOW_MS)
        self.offers.add(state, state.forget_ms)
        return state

    def purchase(self, event: Purchase, at_ms: int) -> Result:
        product_id = event.product_id
        state = self.offers.find(product_id, event.arrival_id)
        if state is None or state.status != "offered":
            return Result(product_id, event.arrival_id, "unknown_offer", event.action)
        offer = state if state.first_id is None else self.offers.by_product[product_id][state.first_id]
        sale = self.sales.get(product_id)
        if sale is not None and sale.ledger.sale != offer.sale:
            sale = None  # the offer is from an earlier sale of this product, whose stock is gone
        before = offer.outcome
        if before is None:
            offer.outcome = sale.settle(offer, event, at_ms) if sale else "expired"
            offer.settled_by = event.arrival_id
            if sale and offer.outcome == "confirmed":
                keep_ms = max(offer.forget_ms, offer.expires_ms + sale.ledger.terms.cancel_window_ms)
                offer.forget_ms = state.forget_ms = keep_ms
        status = _status(offer, event)
        if status == "cancelled" and before == "confirmed":
            offer.outcome = "cancelled"
            if sale:
                sale.refund(offer)
        if offer.outcome != before:
            self.offers.changed += (offer,) if offer is state else (offer, state)
            self.changed.add(product_id)
        paid = status in ("confirmed", "cancelled")
        price = to_decimal(offer.price, offer.currency) if paid and offer.currency else None
        return Result(product_id, event.arrival_id, status, event.action, price, offer.currency, offer.sale)

    def command(self, event: Command, now_ms: int) -> Result:
        product_id = event.product_id
        sale = self.sales.get(product_id)
        for earlier in sale.ledger.commands if sale else ():
            if earlier.command_id == event.command_id:
                return earlier
        reason = None
        try:
            if event.action == "open":
                sale = self._open(event, sale, now_ms)
            elif sale is None:
                raise InvalidInput("unknown product: open a sale first")
            else:
                sale.command(event.action, event.terms, now_ms)
                self._set_alarm(sale)
        except InvalidInput as error:
            reason = str(error)
        ledger = sale.ledger if sale else None
        result = Result(
            product_id,
            None,
            "refused" if reason else "applied",
            event.action,
            currency=ledger.terms.currency if ledger else None,
            sale=ledger.sale if ledger else None,
            command_id=event.command_id,
            reason=reason,
            stock=ledger.terms.stock if ledger else None,
        )
        if ledger:
            self.changed.add(product_id)
            if event.command_id is not None:
                ledger.commands = [*ledger.commands, result][-COMMANDS_REMEMBERED:]
        return result

    def _open(self, event: Command, current: Sale | None, now_ms: int) -> Sale:
        ledger = StoredLedger(opening_terms(event.terms), sale=1, opened_ms=now_ms)
        check_end(ledger.terms, now_ms)
        if current is None:
            if len(self.sales) >= limits.PRODUCTS_PER_PARTITION:
                raise InvalidInput(
                    f"this partition has reached its limit of {limits.PRODUCTS_PER_PARTITION:,} products"
                )
        elif current.ledger.status != "closed":
            if current.ledger.terms == ledger.terms:
                return current  # a producer's retry
            raise InvalidInput("a sale of this product is already open, on other terms; use update, or close it")
        elif current.ledger.open_offers:
            raise InvalidInput(
                f"the closed sale still has {current.ledger.open_offers} open offers; open again once they expire"
            )
        else:
            ledger.sale, ledger.commands = current.ledger.sale + 1, current.ledger.commands
            ledger.keep_until_ms = current.ledger.keep_until_ms
        return self.restore_sale(event.product_id, ledger)

    def _set_alarm(self, sale: Sale) -> None:
        """For when the sale is to end or, once closed, to be forgotten."""
        ledger = sale.ledger
        due_ms = ledger.keep_until_ms if ledger.status == "closed" else ledger.terms.ends_at_ms
        if due_ms is not None and due_ms != sale.alarm_ms:
            heappush(self._alarms, (due_ms, sale.product_id))
        sale.alarm_ms = due_ms

    def is_due(self, watermark_ms: int) -> bool:
        """Whether advancing to `watermark_ms` would have anything to do."""
        return self.offers.is_due(watermark_ms) or bool(self._alarms and self._alarms[0][0] < watermark_ms)

    def advance(self, watermark_ms: int) -> None:
        """Every purchase stamped before `watermark_ms` has been applied: lapse offers, and forget the old."""
        if watermark_ms <= self.offers.watermark_ms:
            return
        self.offers.advance(watermark_ms, self._lapse)
        while self._alarms and self._alarms[0][0] < watermark_ms:
            due_ms, product_id = heappop(self._alarms)
            sale = self.sales.get(product_id)
            if sale is None or sale.alarm_ms != due_ms:
                continue
            self.changed.add(product_id)
            if sale.ledger.status == "closed":
                del self.sales[product_id]
            else:
                sale.command("close", {}, due_ms)
                self._set_alarm(sale)

    def _lapse(self, offer: OfferState) -> None:
        self.sales[offer.product_id].release(offer)
        self.changed.add(offer.product_id)

    def restore_sale(self, product_id: str, ledger: Ledger) -> Sale:
        sale = self.sales[product_id] = Sale(product_id, ledger, self.offers)
        self._set_alarm(sale)
        return sale

    def restore_offers(self, newest_first: Iterable[OfferState]) -> None:
        """Load saved offers, after the sales. Of several versions of an offer, the first one given counts."""
        offers = self.offers
        for state in newest_first:
            if state.forget_ms < offers.watermark_ms or offers.find(state.product_id, state.arrival_id):
                continue
            state.product_id = sys.intern(state.product_id)
            if state.currency and state.policy:
                state.currency, state.policy = sys.intern(state.currency), sys.intern(state.policy)
            if state.is_open(offers.watermark_ms):
                self.sales[state.product_id].adopt(state)
                offers.add(state, state.expires_ms)
            else:
                offers.add(state, state.forget_ms)
        offers.changed.clear()
