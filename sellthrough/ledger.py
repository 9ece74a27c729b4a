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
