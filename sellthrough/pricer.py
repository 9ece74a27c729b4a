"""One sale in one process, with no servers."""

from decimal import Decimal
from typing import Any

from sellthrough import fields, limits
from sellthrough.decoding import arrival_from
from sellthrough.errors import InvalidInput
from sellthrough.events import Command, CommandAction, Offer, Purchase, PurchaseAction, Result
from sellthrough.ledger import Ledger, summary
from sellthrough.market import Market
from sellthrough.money import to_decimal
from sellthrough.terms import TERM_NAMES
from sellthrough.times import wall_ms


class Pricer:
    """Prices one product, by the same rules as the worker. Takes any term of a sale as a keyword.

    `now` is in seconds, on any clock that does not go back. Left out, it is the last `now` given, or the
    system's clock if none ever was. A Pricer is not thread-safe. `ends_at` is on the same clock.

    >>> pricer = Pricer(stock=100, buyers=1000, max_price=300)
    >>> pricer.offer("a1", now=0.0).price
    Decimal('300.00')
    >>> pricer.buy("a1", now=4.0).status, pricer.stock_remaining
    ('confirmed', 99)
    """

    def __init__(self, *, product_id: str | int = "product", **terms: Any) -> None:
        self._product_id = fields.identifier("product_id", product_id)
        self._market = Market()
        self._given_ms: int | None = None
        self._command("open", terms)
        self._ledger: Ledger = self._market.sales[self._product_id].ledger
        self._ledger.opened_ms = wall_ms()

    def offer(self, arrival_id: str | int, now: float | None = None, *, buyer_id: str | int | None = None) -> Offer:
        event = arrival_from({"product_id": self._product_id, "arrival_id": arrival_id, "buyer_id": buyer_id})
        market = self._market
        market.advance(self._time_ms(now))
        market.book.changed.clear()
        return market.arrive(event, market.book.horizon_ms, market.book.horizon_ms)

    def buy(self, arrival_id: str | int, now: float | None = None) -> Result:
        return self._answer("buy", arrival_id, now)

    def decline(self, arrival_id: str | int, now: float | None = None) -> Result:
        return self._answer("decline", arrival_id, now)

    def cancel(self, arrival_id: str | int, now: float | None = None) -> Result:
        """Undo a purchase: the item returns to stock and its revenue is taken back."""
        return self._answer("cancel", arrival_id, now)

    def update(self, **terms: Any) -> None:
        """Change terms and keep what was learned. `stock` is the new total; `add_stock` adds to it."""
        self._command("update", terms)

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

    def summary(self) -> dict[str, Any]:
        """The sale's figures, as `sellthrough status --json` gives them."""
        return summary(self._product_id, self._ledger)

    def _answer(self, action: PurchaseAction, arrival_id: str | int, now: float | None) -> Result:
        event = Purchase(self._product_id, fields.identifier("arrival_id", arrival_id), action)
        return self._market.purchase(event, self._time_ms(now))

    def _command(self, action: CommandAction, terms: dict[str, Any]) -> None:
        for name in terms:
            if name not in TERM_NAMES:
                raise InvalidInput(f"{name} is not a term of a sale; the terms are {', '.join(TERM_NAMES)}")
        # Before the first offer there is no telling which clock `ends_at` is on.
        horizon_ms = self._market.book.horizon_ms
        now_ms = max(self._time_ms(None), horizon_ms) if horizon_ms >= 0 else 0
        result = self._market.command(Command(self._product_id, action, terms=terms), now_ms)
        if result.reason:
            raise InvalidInput(result.reason)

    def _time_ms(self, now: float | None) -> int:
        if now is not None:
            if not isinstance(now, float | int) or not 0 <= now <= limits.LATEST_SECONDS:
                now = fields.real("now", now, -1e10, limits.LATEST_SECONDS)
            self._given_ms = round(now * 1000)
        return wall_ms() if self._given_ms is None else self._given_ms
