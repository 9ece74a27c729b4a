"""One sale in one process, with no servers."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Literal, Unpack, overload

from sellthrough.errors import InvalidInput
from sellthrough.outlook import SummaryWithOutlook, summary_with_outlook
from sellthrough.sale import fields, limits
from sellthrough.sale.events import Command, CommandAction, Offer, PurchaseAction, Result
from sellthrough.sale.events.decoding import arrival_from, purchase_from
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.money import to_decimal
from sellthrough.sale.policy import Policies
from sellthrough.sale.rules.catalog import Catalog
from sellthrough.sale.summary import Summary, summary
from sellthrough.sale.terms.advice import refuse_unknown_keywords
from sellthrough.sale.terms.keywords import TermKeywords, UpdateKeywords
from sellthrough.sale.terms.plain_values import plain_terms
from sellthrough.sale.times import wall_ms


class Pricer:
    """Prices one product, by the same rules as the worker. Takes any term of a sale as a keyword.

    `policy` is a name, or a subclass of `Policy`.

    `now` is in seconds, on any clock that does not go back. Left out, it is the last `now` given, or the
    system's clock if none ever was. A Pricer is not thread-safe. `starts_at` and `ends_at` are on the same clock.

    >>> pricer = Pricer(stock=100, buyers=1000, max_price=300)
    >>> pricer.offer("a1", now=0.0).price
    Decimal('300.00')
    >>> pricer.buy("a1", now=4.0).status, pricer.stock_remaining
    ('confirmed', 99)
    """

    def __init__(self, *, product_id: str | int = "product", **terms: Unpack[TermKeywords]) -> None:
        self._product_id = fields.identifier("product_id", product_id)
        self._policies = Policies()
        self._catalog = Catalog(policies=self._policies)
        self._given_ms: int | None = None
        self.warnings = self._command("open", terms).warnings or []  # about the terms that were last given
        self._ledger: Ledger = self._catalog.sales[self._product_id].ledger
        self._ledger.opened_ms = wall_ms()

    def offer(
        self, arrival_id: str | int, now: float | None = None, *, buyer_id: str | int | None = None, learn: bool = True
    ) -> Offer:
        """With `learn=False`, for a preview or a known bot, the arrival gets a price and teaches nothing."""
        event = arrival_from(
            {"product_id": self._product_id, "arrival_id": arrival_id, "buyer_id": buyer_id, "learn": learn}
        )
        catalog = self._catalog
        catalog.advance(self._time_ms(now))
        return catalog.arrive(event, catalog.offers.watermark_ms, catalog.offers.watermark_ms)

    def reserve(
        self,
        arrival_id: str | int,
        now: float | None = None,
        *,
        quantity: int | None = None,
        attempt_id: str | int | None = None,
    ) -> Result:
        """Put items into a cart, which keeps them and their price. A new `attempt_id` changes and renews it."""
        return self._answer("reserve", arrival_id, now, quantity=quantity, attempt_id=attempt_id)

    def buy(
        self,
        arrival_id: str | int,
        now: float | None = None,
        *,
        quantity: int | None = None,
        attempt_id: str | int | None = None,
    ) -> Result:
        """Buy the cart's items, or else one. A call with the same `attempt_id`, or none again, is a repeat."""
        return self._answer("buy", arrival_id, now, quantity=quantity, attempt_id=attempt_id)

    def decline(
        self, arrival_id: str | int, now: float | None = None, *, attempt_id: str | int | None = None
    ) -> Result:
        """Turn the offer down, and free its cart."""
        return self._answer("decline", arrival_id, now, attempt_id=attempt_id)

    def cancel(
        self,
        arrival_id: str | int,
        now: float | None = None,
        *,
        quantity: int | None = None,
        attempt_id: str | int | None = None,
        restock: bool = True,
    ) -> Result:
        """Refund items, by default all that are left of the order. They return to stock unless `restock` is false."""
        return self._answer("cancel", arrival_id, now, quantity=quantity, attempt_id=attempt_id, restock=restock)

    def update(self, **terms: Unpack[UpdateKeywords]) -> None:
        """Change terms and keep what was learned. `stock` is the new total; `add_stock` adds to it."""
        self.warnings = self._command("update", terms).warnings or []

    def pause(self) -> None:
        self._command("pause", {})

    def resume(self) -> None:
        self._command("resume", {})

    def close(self) -> None:
        self._command("close", {})

    @property
    def stock_remaining(self) -> int:
        return self._ledger.remaining

    @property
    def revenue(self) -> Decimal:
        return to_decimal(self._ledger.revenue, self._ledger.terms.currency)

    @overload
    def summary(self, *, outlook: Literal[True] = True) -> SummaryWithOutlook: ...
    @overload
    def summary(self, *, outlook: bool) -> Summary: ...
    def summary(self, *, outlook: bool = True) -> Summary:
        """The sale's figures, as `sellthrough status PRODUCT --json` gives them.

        The outlook takes milliseconds, so leave it out where a loop needs only the counts.
        """
        if not outlook:
            return summary(self._product_id, self._ledger)
        return summary_with_outlook(self._product_id, self._ledger, on_system_clock=self._given_ms is None)

    def _answer(self, action: PurchaseAction, arrival_id: str | int, now: float | None, **details: object) -> Result:
        event = purchase_from({"product_id": self._product_id, "arrival_id": arrival_id, "action": action, **details})
        catalog, at_ms = self._catalog, self._time_ms(now)
        # Carts that have run out are freed first. An offer that is answered too late is `expired`, and not forgotten.
        if offer := catalog.offers.find(self._product_id, event.arrival_id):
            catalog.advance(at_ms if action == "cancel" and offer.outcome else min(at_ms, offer.forget_ms))
        return catalog.purchase(event, at_ms)

    def _command(self, action: CommandAction, terms: Mapping[str, object]) -> Result:
        refuse_unknown_keywords(terms)
        if not isinstance(policy := terms.get("policy"), str | None):
            terms = {**terms, "policy": self._policies.add_own(policy)}
        # Before the first offer there is no telling which clock `ends_at` is on.
        watermark_ms = self._catalog.offers.watermark_ms
        now_ms = max(self._time_ms(None), watermark_ms) if watermark_ms >= 0 else 0
        result = self._catalog.command(Command(self._product_id, action, terms=plain_terms(terms)), now_ms)
        if result.reason:
            raise InvalidInput(result.reason)
        return result

    def _time_ms(self, now: float | None) -> int:
        if now is not None:
            if not isinstance(now, float | int) or not 0 <= now <= limits.LATEST_SECONDS:
                now = fields.real("now", now, -1e10, limits.LATEST_SECONDS)
            self._given_ms = round(now * 1000)
        return wall_ms() if self._given_ms is None else self._given_ms
