"""A sale's figures, as `Pricer.summary`, `status --json` and `/products` give them."""

from typing import TypedDict

from sellthrough.sale.ledger import Ledger, SaleStatus
from sellthrough.sale.money import to_decimal
from sellthrough.sale.times import rfc3339


class PriceCounts(TypedDict):
    """One row of a summary's `prices`: the offers made at a price, and how many of them buyers accepted."""

    price: str
    offers: int
    sales: int


class Summary(TypedDict):
    """A sale's terms and figures so far. Money is decimal text in major units, times RFC 3339, durations seconds."""

    product_id: str
    sale: int
    status: SaleStatus
    policy: str
    currency: str
    opened_at: str
    stock: int
    sold: int
    stock_remaining: int
    held: int
    open_offers: int
    revenue: str
    refunded: str
    last_price: str | None
    buyers: int | None
    buyers_seen: int
    ends_at: str | None
    min_price: str
    max_price: str
    offer_ttl: float
    hold: bool
    offers: dict[str, int]
    results: dict[str, int]
    prices: list[PriceCounts]


def summary(product_id: str, ledger: Ledger) -> Summary:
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
