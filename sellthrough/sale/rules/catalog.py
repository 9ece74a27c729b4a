"""Many sales at once: finds each event's sale, and answers a repeat as it answered the first time.

This is the one machine that the worker, `Pricer`, the simulator and replay all run.
"""

import sys
from collections.abc import Iterable, Sequence
from heapq import heappop, heappush

from msgspec.structs import replace

from sellthrough.errors import InvalidInput
from sellthrough.sale import limits
from sellthrough.sale.events import Arrival, Command, Event, Offer, Purchase, Result
from sellthrough.sale.ledger import ForgottenSale, Ledger
from sellthrough.sale.money import to_decimal
from sellthrough.sale.policy import POLICIES, Policies
from sellthrough.sale.remembered.offers import OfferState
from sellthrough.sale.remembered.orders import Attempt, OrderState
from sellthrough.sale.remembered.refund_records import (
    ATTEMPTS_BEFORE_RECORDS,
    is_refund_record,
    record_id,
    refund_record,
)
from sellthrough.sale.remembered.store import RememberedOffers
from sellthrough.sale.rules.recent_commands import (
    REUSED_ID,
    commands_due_ms,
    earlier_result,
    forget_commands,
    is_repeat,
    remember_command,
)
from sellthrough.sale.rules.refund_window import remembered_until_ms
from sellthrough.sale.rules.sale import Sale
from sellthrough.sale.stored import as_first_given
from sellthrough.sale.terms import DEFAULT_REPEAT_WINDOW_MS
from sellthrough.sale.terms.advice import refuse_misspelled_terms, warnings_about
from sellthrough.sale.terms.reading import check_end, opening_terms
from sellthrough.sale.times import rfc3339, to_datetime

_BEFORE_ALL_MS = -(2**62)


def _result(offer: OfferState, order: OrderState, attempt: Attempt, ignored: Sequence[str]) -> Result:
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
        ignored=list(ignored) if ignored else None,
    )
    return as_first_given(result, order, attempt)


class Catalog:
    """The current sale of each of many products, with the offers that they remember.

    Give it events with `apply`, and tell it with `advance` how far purchases have been read.
    """

    def __init__(self, watermark_ms: int = _BEFORE_ALL_MS, policies: Policies = POLICIES) -> None:
        self._policies = policies
        self.sales: dict[str, Sale] = {}
        self.offers = RememberedOffers(watermark_ms)
        self.changed: set[str] = set()  # products whose ledger changed since the owner last emptied this
        self.forgotten: dict[str, ForgottenSale] = {}  # by product
        self.changed_forgotten: set[str] = set()  # as `changed`, for those
        self._alarms: list[tuple[int, str]] = []
        self._commands_due: list[tuple[int, str]] = []  # when a product's burst of commands can be forgotten

    def apply(self, event: Event, at_ms: int, now_ms: int) -> Offer | Result:
        """Answer an event stamped `at_ms` and read at `now_ms`, which is never before the watermark."""
        if isinstance(event, Arrival):
            return self.arrive(event, at_ms, now_ms)
        if isinstance(event, Purchase):
            return self.purchase(event, at_ms, now_ms)
        return self.command(event, now_ms, min(at_ms, now_ms))

    def arrive(self, event: Arrival, at_ms: int, now_ms: int) -> Offer:
        return self.offer_state_for(event, at_ms, now_ms).answer()

    def offer_state_for(self, event: Arrival, at_ms: int, now_ms: int) -> OfferState:
        product_id = event.product_id
        if known := self.offers.find(product_id, event.arrival_id):
            return known
        if product_id in self.sales:
            self.changed.add(product_id)
            return self.sales[product_id].arrive(event, at_ms, now_ms)
        state = OfferState(product_id, event.arrival_id, "unknown_product", now_ms + DEFAULT_REPEAT_WINDOW_MS)
        self.offers.add(state, state.forget_ms)
        return state

    def purchase(self, event: Purchase, at_ms: int, now_ms: int | None = None) -> Result:
        """Without `now_ms`, the event is taken to be read as soon as it is stamped."""
        product_id = event.product_id
        named, sale = self.offers.find(product_id, event.arrival_id), self.sales.get(product_id)
        offer = self._original(named) if named else None
        if named is None or offer is None or offer.status != "offered" or sale is None:
            unknown = list(event.unknown_fields) or None
            return Result(
                product_id,
                event.arrival_id,
                "unknown_offer",
                event.action,
                attempt_id=event.attempt_id,
                ignored=unknown,
            )
        if (order := offer.order) is None:
            order = offer.order = OrderState([])
        elif first := sale.checkout.earlier_attempt(offer, order, event, at_ms) or self._recorded_refund(order, event):
            return _result(offer, order, first, first.fields_ignored_in(event))
        elif sale.checkout.is_exhausted(offer, order, event, at_ms):  # it stays so, so this needs no remembering
            return _result(offer, order, Attempt.answering(event, "over_limit", 0), event.unknown_fields)

        now_ms = max(at_ms, self.offers.watermark_ms) if now_ms is None else now_ms
        attempt = sale.checkout.decide(offer, order, event, at_ms, now_ms)
        terms = sale.ledger.terms
        if attempt.status in ("reserved", "confirmed"):
            window_ms = max(terms.repeat_window_ms, terms.cancel_window_ms if order.bought else 0)
            self._remember(sale, max(offer.forget_ms, offer.price_lasts_until_ms + window_ms), offer, named)
            self.offers.latest_orders.note(product_id, offer.arrival_id, now_ms)
        elif attempt.status == "cancelled":
            self._remember_refund(sale, now_ms, offer, named)
        self._keep_attempt(offer, order, event, attempt)
        self.changed.add(product_id)
        return _result(offer, order, attempt, event.unknown_fields)

    def _keep_attempt(self, offer: OfferState, order: OrderState, event: Purchase, attempt: Attempt) -> None:
        attempt.asked = event.quantity, event.restock
        if attempt.status == "cancelled" and len(order.attempts) >= ATTEMPTS_BEFORE_RECORDS:
            order.has_refund_records = True
            self.offers.add(refund_record(offer, attempt), offer.forget_ms)
        else:
            order.attempts.append(attempt)

    def _recorded_refund(self, order: OrderState, event: Purchase) -> Attempt | None:
        if not (order.has_refund_records and event.action == "cancel"):
            return None
        record = self.offers.find(event.product_id, record_id(event.arrival_id, event.attempt_id))
        return record.order.attempts[0] if record and record.order else None

    def _remember_refund(self, sale: Sale, now_ms: int, offer: OfferState, named: OfferState) -> None:
        """It may be sent again."""
        self._remember(sale, now_ms + sale.ledger.terms.repeat_window_ms, offer, named)

    def _remember(self, sale: Sale, until_ms: int, *states: OfferState) -> None:
        """The sale is kept as long, since its orders need it."""
        for state in states:
            if until_ms > state.forget_ms:
                state.forget_ms = until_ms
        if until_ms > sale.ledger.keep_until_ms:
            sale.ledger.keep_until_ms = until_ms
        self.changed.add(sale.product_id)

    def offer_named_by(self, purchase: Purchase) -> OfferState | None:
        named = self.offers.find(purchase.product_id, purchase.arrival_id)
        return self._original(named) if named else None

    def _original(self, state: OfferState) -> OfferState | None:
        """The offer itself, where `state` is a buyer's reload of it."""
        return state if state.first_id is None else self.offers.find(state.product_id, state.first_id)

    def command(self, event: Command, now_ms: int, at_ms: int | None = None) -> Result:
        """Without `at_ms`, the command is taken to be stamped when it is read."""
        product_id, at_ms = event.product_id, now_ms if at_ms is None else at_ms
        sale = self.sales.get(product_id)
        earlier = earlier_result(sale.ledger, event) if sale and event.command_id else None
        if sale and earlier and self._is_repeat(sale.ledger, event, earlier):
            return as_first_given(earlier)
        reason, takes_terms = None, event.action in ("open", "update")
        try:
            if earlier:
                raise InvalidInput(REUSED_ID)
            self._refuse_if_old(event, sale, at_ms)
            if takes_terms:
                refuse_misspelled_terms(event.unknown_fields, event.terms)
            if event.action == "open":
                sale = self._open(event, sale, at_ms, now_ms)
            elif sale is None:
                raise InvalidInput("unknown product: open a sale first")
            else:
                sale.command(event.action, event.terms, at_ms, now_ms)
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
        if ledger and ledger.policy_error and not reason:
            result = replace(result, warnings=[*(result.warnings or ()), ledger.policy_error])
        if ledger:
            self.changed.add(product_id)
            if event.command_id is not None and not earlier:
                self._remember_command(ledger, event, result, now_ms)
        return result

    def _is_repeat(self, ledger: Ledger, event: Command, earlier: Result) -> bool:
        return is_repeat(ledger, event, earlier)

    def _refuse_if_old(self, event: Command, sale: Sale | None, at_ms: int) -> None:
        """A command that is delivered again after its sale has closed must not open or change the next."""
        if sale and sale.ledger.status != "closed":
            from_ms = sale.ledger.commands_from_ms
        else:
            last_sale = sale.ledger if sale else self.forgotten.get(event.product_id)
            from_ms = last_sale.reopens_from_ms if last_sale and event.action == "open" else None
        if from_ms is not None and at_ms < from_ms:
            raise InvalidInput(
                f"this {event.action} is stamped {rfc3339(at_ms)}, and the product's last sale was not over before "
                f"{rfc3339(from_ms)}, so it is taken for an old one; if it is new, check its producer's clock"
            )

    def _remember_command(self, ledger: Ledger, event: Command, result: Result, now_ms: int) -> None:
        remember_command(ledger, event, result, self._command_kept_until_ms(ledger, now_ms))
        forget_commands(ledger, now_ms)
        self._watch_commands(result.product_id, ledger)

    def _command_kept_until_ms(self, ledger: Ledger, now_ms: int) -> int:
        return now_ms + ledger.terms.repeat_window_ms

    def _watch_commands(self, product_id: str, ledger: Ledger) -> None:
        if (due_ms := commands_due_ms(ledger)) is not None:
            heappush(self._commands_due, (due_ms, product_id))

    def _forget_commands(self, watermark_ms: int) -> None:
        while self._commands_due and self._commands_due[0][0] < watermark_ms:
            due_ms, product_id = heappop(self._commands_due)
            if (sale := self.sales.get(product_id)) and commands_due_ms(sale.ledger) == due_ms:
                forget_commands(sale.ledger, watermark_ms)
                self.changed.add(product_id)

    def _open(self, event: Command, current: Sale | None, at_ms: int, now_ms: int) -> Sale:
        ledger = Ledger.opening(opening_terms(event.terms, self._policies), now_ms)
        check_end(ledger.terms, now_ms)
        if current is not None:
            current.end_if_past(now_ms)
            self._set_alarm(current)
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
            ledger.commands, ledger.command_digests = current.ledger.commands, current.ledger.command_digests
            ledger.commands_until_ms = current.ledger.commands_until_ms
            ledger.keep_until_ms = current.ledger.keep_until_ms
            self.offers.latest_orders.forget(event.product_id)
        if last_sale := current.ledger if current else self.forgotten.pop(event.product_id, None):
            ledger.sale = last_sale.sale + 1
            ledger.commands_from_ms = min(last_sale.reopens_from_ms + 1, at_ms)  # the `close` itself is old too
            if current is None:
                self.changed_forgotten.add(event.product_id)
        return self.restore_sale(event.product_id, ledger)

    def must_lapse_before(self, event: Command, now_ms: int) -> bool:
        """Whether this is an `open` that would be refused for offers or carts that may have run out by now."""
        sale = self.sales.get(event.product_id)
        if event.action != "open" or sale is None or earlier_result(sale.ledger, event):
            return False
        ledger, ends_ms = sale.ledger, sale.ledger.terms.ends_at_ms
        is_over = ledger.status == "closed" or (ends_ms is not None and ends_ms <= now_ms)
        return is_over and bool(ledger.open_offers or ledger.carts)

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
        for due, state in self.offers.advance(watermark_ms):
            if due == "order":
                self._keep_or_drop_order(state)
                continue
            self.changed.add(state.product_id)
            if due == "offer":
                self.sales[state.product_id].ledger.close_offer()
            else:
                self.sales[state.product_id].checkout.lapse_cart(state)
        if self._commands_due:
            self._forget_commands(watermark_ms)
        while self._alarms and self._alarms[0][0] < watermark_ms:
            due_ms, product_id = heappop(self._alarms)
            sale = self.sales.get(product_id)
            if sale is None or sale.alarm_ms != due_ms:
                continue
            self.changed.add(product_id)
            if sale.ledger.status == "closed" and sale.ledger.keep_until_ms <= due_ms:
                self._forget_sale(sale)
            else:
                sale.end_if_past(due_ms)
                self._set_alarm(sale)

    def _forget_sale(self, sale: Sale) -> None:
        """Its number and the time of its end are kept. At the limit, the tenth that ended first make room."""
        del self.sales[sale.product_id]
        forgotten, limit = self.forgotten, limits.FORGOTTEN_SALES_PER_PARTITION
        forgotten[sale.product_id] = ForgottenSale(sale.ledger.sale, sale.ledger.reopens_from_ms)
        self.changed_forgotten.add(sale.product_id)
        if len(forgotten) > limit:
            for product_id in sorted(forgotten, key=lambda id: (forgotten[id].reopens_from_ms, id))[: limit // 10]:
                del forgotten[product_id]
                self.changed_forgotten.add(product_id)

    def _keep_or_drop_order(self, state: OfferState) -> None:
        """Put off forgetting an arrival whose order still matters, or else take that order off its buyer's count."""
        offer, sale = self._original(state), self.sales.get(state.product_id)
        if not (sale and offer and offer.order and offer.order.bought):
            return
        if self._stays_with_order(state, offer) and (
            later_ms := remembered_until_ms(offer, state.forget_ms, sale.ledger)
        ):
            self._remember(sale, later_ms, state)
        elif state is offer:
            sale.checkout.forget(offer, offer.order)

    def _stays_with_order(self, state: OfferState, offer: OfferState) -> bool:
        return state.arrival_id in (offer.arrival_id, offer.settled_by) or is_refund_record(state)

    def _new_sale(self, product_id: str, ledger: Ledger) -> Sale:
        return Sale(product_id, ledger, self.offers, self._policies)

    def restore_sale(self, product_id: str, ledger: Ledger) -> Sale:
        earlier_error = ledger.policy_error
        sale = self.sales[product_id] = self._new_sale(product_id, ledger)
        if ledger.policy_error != earlier_error:
            self.changed.add(product_id)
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
            if state.order and (sale := self.sales.get(state.product_id)):
                sale.checkout.adopt(state, state.order)
                if state.sale == sale.ledger.sale and any(attempt.quantity for attempt in state.order.attempts):
                    offers.latest_orders.note(state.product_id, state.arrival_id, state.expires_ms, True)
            if state.buyer_id is not None and (sale := self.sales.get(state.product_id)):
                sale.adopt(state)
            offers.add_again(state)
