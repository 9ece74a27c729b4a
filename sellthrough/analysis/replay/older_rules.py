"""The state machine as the revisions of a recording had it, so that their decisions can be verified.

Workers run today's rules alone. Each override here undoes one later change, for the revisions before it:

| from revision | what changed |
|---|---|
| 2 | an order is kept until its sale's window ends, and an item from an earlier sale is restocked |
| 3 | a product remembers all commands within its `repeat_window`, and not its last 16 alone |
| 4 | the rest of the overrides |
"""

from collections.abc import Mapping

from sellthrough.sale import limits
from sellthrough.sale.events import Command, CommandAction, Purchase, Result
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.policy import POLICIES
from sellthrough.sale.remembered.offers import OfferState
from sellthrough.sale.remembered.orders import Attempt, OrderState
from sellthrough.sale.revisions import RULES
from sellthrough.sale.rules.catalog import Catalog
from sellthrough.sale.rules.checkout import Checkout
from sellthrough.sale.rules.pricing import Pricing
from sellthrough.sale.rules.recent_commands import earlier_result
from sellthrough.sale.rules.sale import Sale
from sellthrough.sale.terms.kinds import write_price
from sellthrough.sale.terms.price_rules import allows, nearest_allowed


class _Recorded:
    revisions: dict[str, int]  # by name, shared by a catalog and its sales; what is absent is at revision 1

    def is_before(self, revision: int) -> bool:
        return self.revisions.get(RULES, 1) < revision


class RecordedPricing(Pricing, _Recorded):
    recorded: tuple[int, float] | None = None  # the price and probability to give, in place of the policy's

    def next_price(self, now_ms: int) -> tuple[int | None, float]:
        if self.recorded is None:
            return super().next_price(now_ms)
        self._ledger.last_price, self._counted_other_prices = self.recorded[0], True
        return self.recorded

    def price_without_learning(self, now_ms: int, earlier: OfferState | None, can_buy: bool) -> int | None:
        ledger, terms = self._ledger, self._ledger.terms
        if self.recorded:
            return self.recorded[0]
        if not self.is_before(4):
            return super().price_without_learning(now_ms, earlier, can_buy)
        if earlier and terms.price_interval_ms is None and allows(terms, earlier.price):
            return earlier.price
        if not terms.is_fixed and ledger.last_price and allows(terms, ledger.last_price):
            return ledger.last_price
        price = self._within_rules(self.runner.preview() or terms.max_price, None)
        if terms.price_interval_ms is not None:
            ledger.last_price, ledger.priced_ms = price, now_ms
        return price

    def _within_rules(self, wanted: int, last_price: int | None) -> int:
        if self.is_before(4) and self._ledger.terms.is_fixed:
            return nearest_allowed(self._ledger.terms, wanted, None)
        return super()._within_rules(wanted, last_price)


class RecordedCheckout(Checkout, _Recorded):
    def earlier_attempt(self, offer: OfferState, order: OrderState, event: Purchase, at_ms: int) -> Attempt | None:
        if self.is_before(4):
            return next((attempt for attempt in order.attempts if attempt.is_repeated_by(event)), None)
        return super().earlier_attempt(offer, order, event, at_ms)

    def is_exhausted(self, offer: OfferState, order: OrderState, event: Purchase, at_ms: int) -> bool:
        if not self.is_before(4) or len(order.attempts) < limits.ATTEMPTS_PER_OFFER:
            return super().is_exhausted(offer, order, event, at_ms)
        if event.arrival_id != offer.settled_by or event.action == "reserve":
            return True
        return event.action != "cancel" if order.bought else not order.reserved

    def cart_in_buyers_way(self, product_id: str, buyer_id: str, now_ms: int) -> OfferState | None:
        return None if self.is_before(4) else super().cart_in_buyers_way(product_id, buyer_id, now_ms)

    def _is_overtaken(self, offer: OfferState, order: OrderState, event: Purchase) -> bool:
        return not self.is_before(4) and super()._is_overtaken(offer, order, event)

    def _was_sent_in_time(self, offer: OfferState, event: Purchase, at_ms: int) -> bool:
        return not self.is_before(4) and super()._was_sent_in_time(offer, event, at_ms)

    def _could_never_be_bought(self, order: OrderState, event: Purchase) -> bool:
        return not self.is_before(4) and super()._could_never_be_bought(order, event)

    def _take_back(self, items: int) -> None:
        if not self.is_before(2):
            super()._take_back(items)


class RecordedSale(Sale, _Recorded):
    pricing_type, checkout_type = RecordedPricing, RecordedCheckout
    pricing: RecordedPricing
    checkout: RecordedCheckout

    def _counts_visitors_who_cannot_buy(self) -> bool:
        return self.is_before(4)

    def _tick_for_public_price(self, at_ms: int, now_ms: int) -> None:
        if not self.is_before(4):
            super()._tick_for_public_price(at_ms, now_ms)

    def command(self, action: CommandAction, given: Mapping[str, object], at_ms: int, now_ms: int) -> None:
        if not self.is_before(4):
            return super().command(action, given, at_ms, now_ms)
        terms = self.ledger.terms
        if str(given.get("policy")).strip().lower() == "fixed" and (earlier_price := terms.price):
            given = {"price": write_price(earlier_price, terms.currency), **given}
        super().command(action, given, now_ms, now_ms)
        self.ledger.status_before_end = "paused"  # as it is loaded from format 2

    def end_if_past(self, now_ms: int) -> None:
        super().end_if_past(now_ms)
        if self.is_before(4):
            self.ledger.status_before_end = "paused"


class RecordedCatalog(Catalog, _Recorded):
    """It starts at the first revisions, since a recording names only later ones."""

    def __init__(self) -> None:
        super().__init__()
        self.revisions = {}

    def take_refusal(self, event: Command, recorded: Result, now_ms: int) -> None:
        """A command that older rules refused changed nothing then, though today's may allow it."""
        sale = self.sales.get(event.product_id)
        if sale and event.command_id is not None and not earlier_result(sale.ledger, event):
            self._remember_command(sale.ledger, event, recorded, now_ms)

    def _new_sale(self, product_id: str, ledger: Ledger) -> Sale:
        sale = RecordedSale(product_id, ledger, self.offers, POLICIES)
        sale.revisions = sale.pricing.revisions = sale.checkout.revisions = self.revisions
        return sale

    def _keep_attempt(self, offer: OfferState, order: OrderState, event: Purchase, attempt: Attempt) -> None:
        if self.is_before(4):
            order.attempts.append(attempt)
        else:
            super()._keep_attempt(offer, order, event, attempt)

    def _remember_refund(self, sale: Sale, now_ms: int, offer: OfferState, named: OfferState) -> None:
        if not self.is_before(2):
            super()._remember_refund(sale, now_ms, offer, named)

    def _stays_with_order(self, state: OfferState, offer: OfferState) -> bool:
        return not self.is_before(2) and super()._stays_with_order(state, offer)

    def _is_repeat(self, ledger: Ledger, event: Command, earlier: Result) -> bool:
        return self.is_before(4) or super()._is_repeat(ledger, event, earlier)

    def _remember_command(self, ledger: Ledger, event: Command, result: Result, now_ms: int) -> None:
        super()._remember_command(ledger, event, result, now_ms)
        if self.is_before(4):
            ledger.command_digests = []

    def _command_kept_until_ms(self, ledger: Ledger, now_ms: int) -> int:
        return -(2**62) if self.is_before(3) else super()._command_kept_until_ms(ledger, now_ms)

    def _refuse_if_old(self, event: Command, sale: Sale | None, at_ms: int) -> None:
        if not self.is_before(4):
            super()._refuse_if_old(event, sale, at_ms)

    def _open(self, event: Command, current: Sale | None, at_ms: int, now_ms: int) -> Sale:
        sale = super()._open(event, current, at_ms, now_ms)
        if self.is_before(4):
            sale.ledger.commands_from_ms = None
        return sale

    def _forget_sale(self, sale: Sale) -> None:
        super()._forget_sale(sale)
        if self.is_before(4):
            del self.forgotten[sale.product_id]
