"""Everything one sale has counted. With its remembered tickets, this is the sale's whole state."""

from typing import Any, Literal

import msgspec

from sellthrough.events import Result
from sellthrough.money import to_decimal
from sellthrough.terms import Terms
from sellthrough.times import rfc3339


class Tally(msgspec.Struct, array_like=True, gc=False):
    """The statistics of one price."""

    offers: int = 0  # counted when made: buyers pay early, and those who will not pay never say so
    sales: int = 0  # includes purchases refused as sold out, which still show demand
    open: int = 0


class Grid(msgspec.Struct, frozen=True, array_like=True):
    """The prices `anchor·(1+δ)^(i/split)`. It outlives changes of terms, so rungs keep their statistics."""

    anchor: float
    delta: float
    split: int = 1


class Evidence(msgspec.Struct, array_like=True, gc=False):
    """What `adaptive` holds true of one price. Counts are fractions, because old ones fade."""

    offers: float = 0.0
    sales: float = 0.0
    pending: float = 0.0  # offers whose answer may still come
    unanswered: int = 0
    new_offers: int = 0  # this and the next: since the last plan
    new_sales: int = 0


class Suspicion(msgspec.Struct, array_like=True):
    """The case that demand has shifted one way, and the offers and sales at each price since it began to build."""

    score: float = 0.0
    since: dict[int, tuple[float, int]] = msgspec.field(default_factory=dict)


class Memory(msgspec.Struct):
    """All that `adaptive` keeps."""

    random: int
    evidence: dict[int, Evidence]
    high: int = 0  # the plan: two prices, and how many more offers or sales it lasts
    low: int = 0
    low_chance: float = 1.0
    offers_left: int = 0
    sales_left: int = 0
    expected: dict[int, tuple[float, float]] = msgspec.field(default_factory=dict)  # sale rates, with their spreads
    planned_ms: int = 0
    planned_seen: int = 0
    first: tuple[int, int] | None = None  # the time and arrival count of the first plan
    waits: int = 0
    waited_ms: int = 0
    suspicions: tuple[Suspicion, Suspicion] = msgspec.field(default_factory=lambda: (Suspicion(), Suspicion()))
    shifts: int = 0


class Ledger(msgspec.Struct):
    """Money is in minor units. Repeated events are not counted."""

    terms: Terms
    sale: int  # 1 for a product's first sale, 2 for the next
    opened_ms: int
    status: Literal["open", "paused", "closed"] = "open"
    keep_until_ms: int = 0  # no ticket from before the last command matters after this
    sold: int = 0  # confirmed less cancelled
    open_offers: int = 0
    charged: int = 0
    refunded: int = 0
    last_price: int | None = None
    grid: Grid | None = None
    tallies: dict[int, Tally] = msgspec.field(default_factory=dict)
    offers: dict[str, int] = msgspec.field(default_factory=dict)  # by status
    results: dict[str, int] = msgspec.field(default_factory=dict)  # of purchase events, by status
    commands: list[Result] = msgspec.field(default_factory=list)  # the latest answers to commands with an id
    seen: int = 0  # arrivals, without reloads
    clock_ms: int = 0  # the latest sound arrival timestamp; kept only where the policy or `ends_at` needs it
    marks: list[tuple[int, int]] = msgspec.field(default_factory=list)  # earlier (clock_ms, seen), for the forecast
    forecast: int | None = None  # buyers in all, as of the last mark
    memory: Memory | None = None

    @property
    def remaining(self) -> int:
        return self.terms.stock - self.sold

    @property
    def held(self) -> int:
        return self.open_offers if self.terms.hold else 0

    @property
    def revenue(self) -> int:
        return self.charged - self.refunded


def summary(product_id: str, ledger: Ledger) -> dict[str, Any]:
    """The sale as `status --json` and `/products` show it."""
    terms = ledger.terms

    def money(minor: int) -> str:
        return str(to_decimal(minor, terms.currency))

    return {
        "product_id": product_id,
        "sale": ledger.sale,
        "status": ledger.status,
        "policy": terms.policy,
        "currency": terms.currency,
        "opened_at": rfc3339(ledger.opened_ms),
        "stock": terms.stock,
        "sold": ledger.sold,
        "stock_remaining": ledger.remaining,
        "held": ledger.held,
        "open_offers": ledger.open_offers,
        "revenue": money(ledger.revenue),
        "refunded": money(ledger.refunded),
        "last_price": None if ledger.last_price is None else money(ledger.last_price),
        "buyers": terms.buyers,
        "buyers_seen": ledger.seen,
        "ends_at": None if terms.ends_at_ms is None else rfc3339(terms.ends_at_ms),
        "min_price": money(terms.min_price),
        "max_price": money(terms.max_price),
        "offer_ttl": terms.offer_ttl_ms / 1000,
        "hold": terms.hold,
        "offers": dict(ledger.offers),
        "results": dict(ledger.results),
        "prices": [
            {"price": money(price), "offers": tally.offers, "sales": tally.sales}
            for price, tally in sorted(ledger.tallies.items())
        ],
    }
