"""How a sale stands: its state, its pace, and what about it needs the seller's attention."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from sellthrough.demand.forecast import Forecast
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.summary import share_passed, start_ms
from sellthrough.sale.terms.price_rules import fixed_price, nearest_allowed

State = Literal["Selling", "Not started", "Paused", "Sold out", "Closed"]

# As in the alerts on selling out early and on stock left near the end.
FAR_AHEAD = 0.3
MUCH_LEFT, NEAR_THE_END = 0.3, 0.85

ON_PLAN = 0.05  # of the stock
QUIET_FOR_MS = 3_600_000
ORDERS_MISSED, VISITORS_WITHOUT_ORDER = 5, 200  # by then a sale without any order is more than unlucky
MANY_UNSERVED = 0.01


@dataclass(frozen=True, slots=True)
class Standing:
    state: State
    share_sold: float
    share_planned: float | None
    concerns: tuple[tuple[str, str], ...]  # each in a few words, and with what to do

    @property
    def pace(self) -> str | None:
        if self.share_planned is None or self.state not in ("Selling", "Paused"):
            return None
        ahead = self.share_sold - self.share_planned
        return "On plan" if abs(ahead) < ON_PLAN else f"{abs(ahead):.0%} {'ahead' if ahead > 0 else 'behind'}"


def latest_price(ledger: Ledger) -> int | None:
    """A fixed price is known before any visitor has had it."""
    return fixed_price(ledger.terms) if ledger.terms.is_fixed else ledger.last_price


def standing_of(ledger: Ledger, now_ms: int) -> Standing:
    state, planned = _state(ledger, now_ms), share_passed(ledger, now_ms, ledger.seen)
    sold = ledger.sold / ledger.terms.stock if ledger.terms.stock else 1
    return Standing(state, sold, planned, tuple(_concerns(ledger, state, sold, planned, now_ms)))


def _state(ledger: Ledger, now_ms: int) -> State:
    ends_ms = ledger.terms.ends_at_ms
    if ledger.status == "closed" or (ends_ms is not None and now_ms >= ends_ms):
        return "Closed"
    if ledger.status == "paused":
        return "Paused"
    if now_ms < (ledger.terms.starts_at_ms or 0):
        return "Not started"
    return "Selling" if ledger.remaining else "Sold out"


def _concerns(
    ledger: Ledger, state: State, sold: float, planned: float | None, now_ms: int
) -> Iterator[tuple[str, str]]:
    if state == "Not started" and ledger.seen:
        yield "Stopped until its start", "It had begun. To go on selling, move the start into the past."
    if state in ("Closed", "Not started"):
        return
    if ledger.policy_error:
        yield "The policy has failed", ledger.policy_error
    if state == "Paused":
        yield "Visitors get no price", "Resume the sale when it is ready."
        return
    unserved = ledger.offers.get("stale", 0) + ledger.offers.get("overloaded", 0)
    if unserved > MANY_UNSERVED * sum(ledger.offers.values()):
        yield "Visitors got no price", f"{unserved:,} were answered too late, or not at all. Check the workers."
    if not ledger.offers:
        if now_ms - start_ms(ledger) > QUIET_FOR_MS:
            yield "No visitors yet", "Check that your shop asks for prices under exactly this product id."
    elif planned is not None:
        yield from _concerns_of_pace(ledger, sold, planned)


def _concerns_of_pace(ledger: Ledger, sold: float, planned: float) -> Iterator[tuple[str, str]]:
    terms = ledger.terms
    # In a launch or a last rush, the time that has passed and the visitors who have come are far apart.
    forecast, learns = Forecast.of(ledger), not terms.is_fixed
    came = forecast.visitors / forecast.traffic.in_all if forecast.traffic.in_all else planned
    if sold - max(planned, came) > FAR_AHEAD:
        if not ledger.remaining:
            yield "Sold out early", "Add stock if you have more, and start higher next time."
        elif learns and ledger.last_price != nearest_allowed(terms, terms.max_price, None):
            yield "Selling out early", "If more visitors are coming than you said, raise the visitors expected."
        else:
            yield "Selling out early", f"Raise the {'highest' if learns else 'fixed'} price."
    elif not ledger.results.keys() & {"confirmed", "reserved"} and ledger.seen >= VISITORS_WITHOUT_ORDER:
        if min(planned, came) * terms.stock >= ORDERS_MISSED:
            yield "Nobody has ordered", "Check that your checkout sends its purchases, and that the price is in reach."
    elif 1 - sold > MUCH_LEFT and min(planned, came) > NEAR_THE_END:
        yield "Stock left near the end", f"Lower the {'lowest' if learns else 'fixed'} price, or sell for longer."
