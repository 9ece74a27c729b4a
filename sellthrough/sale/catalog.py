"""Many sales at once: finds each event's sale, and answers a repeat as it answered the first time.

This is the one machine that the worker, `Pricer`, the simulator and replay all run.
"""

import sys
from collections.abc import Iterable
from heapq import heappop, heappush

from msgspec.structs import replace

from sellthrough.errors import InvalidInput
from sellthrough.sale import limits
from sellthrough.sale.advice import refuse_misspelled_terms, warnings_about
from sellthrough.sale.events import Arrival, Command, Event, Offer, Purchase, Result
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.migration import as_in_format_1, upgrade_ledger, upgrade_offer
from sellthrough.sale.money import to_decimal
from sellthrough.sale.offers import OfferState
from sellthrough.sale.orders import Attempt, OrderState
from sellthrough.sale.recent_commands import commands_due_ms, forget_commands, remember_command
from sellthrough.sale.refund_window import remembered_until_ms
from sellthrough.sale.remembered_offers import RememberedOffers
from sellthrough.sale.revisions import RULES, current_revisions
from sellthrough.sale.sale import Sale
from sellthrough.sale.stored import StoredLedger
from sellthrough.sale.term_rules import check_end, opening_terms
from sellthrough.sale.terms import DEFAULT_REPEAT_WINDOW_MS
from sellthrough.sale.times import to_datetime

_BEFORE_ALL_MS = -(2**62)


def _result(offer: OfferState, attempt: Attempt) -> Result:
    quantity, currency = attempt.quantity, offer.currency
    assert currency is not None
    result = Result(
        offer.product_id,
        attempt.arrival_id,
        attempt.status,
        attempt.action,
        to_decimal(offer.price, currency) if quantity else None,
        currency,
        offer.sale,
        attempt_id=attempt.attempt_id,
        quantity=quantity,
        total=to_decimal(quantity * offer.price, currency) if quantity else None,
        expires_at=None if attempt.expires_ms is None else to_datetime(attempt.expires_ms),
        available=attempt.available,
        restock=attempt.restock,
    )
    return as_in_format_1(result) if attempt.in_format_1 else result


class Catalog:
    """The current sale of each of many products, with the offers that they remember.

    Give it events with `apply`, and tell it with `advance` how far purchases have been read.
    """

    def __init__(self, watermark_ms: int = _BEFORE_ALL_MS) -> None:
        self.sales: dict[str, Sale] = {}
        self.offers = RememberedOffers(watermark_ms)
        self.changed: set[str] = set()  # products whose ledger changed since the owner last emptied this
        self.revisions = current_revisions()  # a replay sets those of its recording
        self._alarms: list[tuple[int, str]] = []
        self._commands_due: list[tuple[int, str]] = []  # when a product's burst of commands can be forgotten

    def apply(self, event: Event, at_ms: int, now_ms: int) -> Offer | Result:
        """Answer an event stamped `at_ms` and read at `now_ms`, which is never before the watermark."""
        if isinstance(event, Arrival):
            return self.arrive(event, at_ms, now_ms)
        if isinstance(event, Purchase):
            return self.purchase(event, at_ms, now_ms)
        return self.command(event, now_ms)

    def arrive(self, event: Arrival, at_ms: int, now_ms: int) -> Offer:
        return self.offer_state_for(event, at_ms, now_ms).answer()

    def offer_state_for(self, event: Arrival, at_ms: int, now_ms: int) -> OfferState:
        product_id = event.product_id
        if known := self.offers.find(product_id, event.arrival_id):
            return known
        if sale := self.sales.get(product_id):
            self.changed.add(product_id)
            return sale.arrive(event, at_ms, now_ms)
        state = OfferState(product_id, event.arrival_id, "unknown_product", now_ms + DEFAULT_REPEAT_WINDOW_MS)
        self.offers.add(state, state.forget_ms)
        return state

    def purchase(self, event: Purchase, at_ms: int, now_ms: int | None = None) -> Result:
        """Without `now_ms`, the event is taken to be read as soon as it is stamped."""
        product_id = event.product_id
        named, sale = self.offers.find(product_id, event.arrival_id), self.sales.get(product_id)
        offer = self._original(named) if named else None
        if named is None or offer is None or offer.status != "offered" or sale is None:
            return Result(product_id, event.arrival_id, "unknown_offer", event.action, attempt_id=event.attempt_id)
        order = offer.order = offer.order or OrderState([])
        if attempt := order.earlier_attempt(event):
            return _result(offer, attempt)
        if sale.checkout.is_exhausted(offer, order, event):  # it stays so, so this answer needs no remembering
            return _result(offer, Attempt.answering(event, "over_limit", 0))

        now_ms = max(at_ms, self.offers.watermark_ms) if now_ms is None else now_ms
        attempt = sale.checkout.decide(offer, order, event, at_ms, now_ms)
        order.attempts.append(attempt)
        terms = sale.ledger.terms
        if attempt.status in ("reserved", "confirmed"):
            window_ms = max(terms.repeat_window_ms, terms.cancel_window_ms if order.bought else 0)
            self._remember(sale, max(offer.forget_ms, offer.price_lasts_until_ms + window_ms), offer, named)
            self.offers.latest_orders.note(product_id, offer.arrival_id, now_ms)
        elif attempt.status == "cancelled" and sale.revision_in_force(RULES) > 1:  # a refund may be sent again
            self._remember(sale, now_ms + terms.repeat_window_ms, offer, named)
        self.offers.note_change(offer)
        if named is not offer:
            self.offers.note_change(named)
        self.changed.add(product_id)
        return _result(offer, attempt)

    def _remember(self, sale: Sale, until_ms: int, *states: OfferState) -> None:
        """The sale is kept as long: were it forgotten first, the product's next would take its number and orders."""
        for state in states:
            state.forget_ms = max(state.forget_ms, until_ms)
        sale.ledger.keep_until_ms = max(sale.ledger.keep_until_ms, until_ms)
        self.changed.add(sale.product_id)

    def offer_named_by(self, purchase: Purchase) -> OfferState | None:
        named = self.offers.find(purchase.product_id, purchase.arrival_id)
        return self._original(named) if named else None

    def _original(self, state: OfferState) -> OfferState | None:
        """The offer itself, where `state` is a buyer's reload of it."""
        return state if state.first_id is None else self.offers.find(state.product_id, state.first_id)

    def command(self, event: Command, now_ms: int) -> Result:
        product_id = event.product_id
        sale = self.sales.get(product_id)
        for earlier in sale.ledger.commands if sale else ():
            if earlier.command_id == event.command_id:
                return earlier if earlier.ignored is not None else as_in_format_1(earlier)
        reason, takes_terms = None, event.action in ("open", "update")
        try:
            if takes_terms:
                refuse_misspelled_terms(event.unknown_fields, event.terms)
            if event.action == "open":
                sale = self._open(event, sale, now_ms)
            elif sale is None:
                raise InvalidInput("unknown product: open a sale first")
            else:
                sale.command(event.action, event.terms, now_ms)
                self._set_alarm(sale)
        except InvalidInput as error:
            reason = str(error)
        ledger, updated = sale.ledger if sale else None, event.terms if event.action == "update" else None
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
            ignored=[*event.unknown_fields, *(() if takes_terms else event.terms)][: limits.IGNORED_FIELDS_LISTED],
            warnings=warnings_about(ledger.terms, updated) if ledger and takes_terms and not reason else [],
        )
        if ledger:
            self.changed.add(product_id)
            if event.command_id is not None:
                self._remember_command(ledger, result, now_ms)
        return result

    def _remember_command(self, ledger: Ledger, result: Result, now_ms: int) -> None:
        has_window = self.revisions.get(RULES, 1) > 2
        remember_command(ledger, result, now_ms + ledger.terms.repeat_window_ms if has_window else _BEFORE_ALL_MS)
        forget_commands(ledger, now_ms)
        self._watch_commands(result.product_id, ledger)

    def _watch_commands(self, product_id: str, ledger: Ledger) -> None:
        if (due_ms := commands_due_ms(ledger)) is not None:
            heappush(self._commands_due, (due_ms, product_id))

    def _forget_commands(self, watermark_ms: int) -> None:
        while self._commands_due and self._commands_due[0][0] < watermark_ms:
            due_ms, product_id = heappop(self._commands_due)
            if (sale := self.sales.get(product_id)) and commands_due_ms(sale.ledger) == due_ms:
                forget_commands(sale.ledger, watermark_ms)
                self.changed.add(product_id)

    def _open(self, event: Command, current: Sale | None, now_ms: int) -> Sale:
        ledger = StoredLedger(opening_terms(event.terms), sale=1, opened_ms=now_ms)
        check_end(ledger.terms, now_ms)
        if current is None:
            if len(self.sales) >= limits.PRODUCTS_PER_PARTITION:
                raise InvalidInput(
                    f"this partition has reached its limit of {limits.PRODUCTS_PER_PARTITION:,} products"
                )
        elif current.ledger.status != "closed":
            if current.ledger.terms == replace(ledger.terms, stock=ledger.terms.stock + current.ledger.returned):
                return current  # a producer's retry
            raise InvalidInput("a sale of this product is already open, on other terms; use update, or close it")
        elif current.ledger.open_offers:
            raise InvalidInput(
                f"the closed sale still has {current.ledger.open_offers} open offers; open again once they expire"
            )
        elif current.ledger.carts:
            raise InvalidInput(f"the closed sale still has {current.ledger.carts} carts; open again once they expire")
        else:
            ledger.earlier_sales = current.ledger.sales_with_refunds_due(now_ms)
            ledger.sale, ledger.commands = current.ledger.sale + 1, current.ledger.commands
            ledger.commands_until_ms = current.ledger.commands_until_ms
            ledger.keep_until_ms = current.ledger.keep_until_ms
            self.offers.latest_orders.forget(event.product_id)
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
        return self.offers.is_due(watermark_ms) or any(
            times and times[0][0] < watermark_ms for times in (self._alarms, self._commands_due)
        )

    def advance(self, watermark_ms: int) -> None:
        """Every purchase stamped before `watermark_ms` has been applied: lapse offers, and forget the old."""
        if watermark_ms <= self.offers.watermark_ms:
            return
        self.offers.advance(watermark_ms, self)
        if self._commands_due:
            self._forget_commands(watermark_ms)
        while self._alarms and self._alarms[0][0] < watermark_ms:
            due_ms, product_id = heappop(self._alarms)
            sale = self.sales.get(product_id)
            if sale is None or sale.alarm_ms != due_ms:
                continue
            self.changed.add(product_id)
            if sale.ledger.status == "closed" and sale.ledger.keep_until_ms <= due_ms:
                del self.sales[product_id]
            else:
                sale.command("close", {}, due_ms)
                self._set_alarm(sale)

    def lapse_offer(self, offer: OfferState) -> None:
        self.sales[offer.product_id].release(offer)
        self.changed.add(offer.product_id)

    def lapse_cart(self, offer: OfferState, order: OrderState) -> None:
        sale = self.sales[offer.product_id]
        sale.checkout.drop_cart(offer, order)
        sale.ledger.carts_expired += 1
        offer.outcome = "expired"
        self.changed.add(offer.product_id)

    def keep_or_drop_order(self, state: OfferState) -> bool:
        """Put off forgetting an arrival whose order still matters, or else take that order off its buyer's count."""
        offer, sale = self._original(state), self.sales.get(state.product_id)
        if not (sale and offer and offer.order and offer.order.bought):
            return False
        may_stay = state.arrival_id in (offer.arrival_id, offer.settled_by) and sale.revision_in_force(RULES) > 1
        if may_stay and (later_ms := remembered_until_ms(offer, state.forget_ms, sale.ledger)):
            self._remember(sale, later_ms, state)
            return True
        if state is offer:
            sale.checkout.forget(offer, offer.order)
        return False

    def restore_sale(self, product_id: str, ledger: Ledger) -> Sale:
        upgrade_ledger(ledger)
        sale = self.sales[product_id] = Sale(product_id, ledger, self.offers, self.revisions)
        self._set_alarm(sale)
        self._watch_commands(product_id, ledger)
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
            upgrade_offer(state)
            if state.order and (sale := self.sales.get(state.product_id)):
                sale.checkout.adopt(state, state.order)
                if state.sale == sale.ledger.sale and any(attempt.quantity for attempt in state.order.attempts):
                    offers.latest_orders.note(state.product_id, state.arrival_id, state.expires_ms, True)
            if state.buyer_id is not None and (sale := self.sales.get(state.product_id)):
                sale.adopt(state)
            offers.add_again(state)
