"""A sale's figures, as `status --json` and `/products` list them. One sale's status adds its `outlook`."""

from typing import Any, TypedDict

from sellthrough.sale.ledger import Ledger, SaleStatus
from sellthrough.sale.money import to_decimal
from sellthrough.sale.terms.reading import written_terms
from sellthrough.sale.times import rfc3339


class PriceCounts(TypedDict):
    """One row of a summary's `prices`: the offers made at a price, and how many of them buyers accepted."""

    price: str
    offers: int
    sales: int


class EarlierSaleFigures(TypedDict):
    sale: int
    currency: str
    sold: int
    revenue: str
    refunded: str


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
    carts: int
    reserved: int
    carts_expired: int
    returned: int
    starts_at: str | None
    cart_ttl: float
    max_cart_time: float
    max_quantity: int
    max_per_buyer: int | None
    price_step: str | None
    cancel_window: float
    earlier_sales: list[EarlierSaleFigures]
    policy_error: str | None
    allowed_prices: list[str] | None  # the term `prices`
    usual_price: str | None
    price_ending: str | None
    price_interval: float | None
    max_step: float | None
    unsold_value: str | None
    traffic: str
    repeat_window: float
    cancel_window_from_end: bool
    seed: int
    price: str | None
    delta: float | None
    alpha: float | None
    prior: list[PriceCounts] | None


def summary(product_id: str, ledger: Ledger) -> Summary:
    terms = ledger.terms

    def money(minor: int) -> str:
        return str(to_decimal(minor, terms.currency))

    written: dict[str, Any] = written_terms(terms)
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
            {"price": money(price), "offers": tally.offers, "sales": tally.taken}
            for price, tally in sorted(ledger.tallies.items())
        ],
        "carts": ledger.carts,
        "reserved": ledger.reserved,
        "carts_expired": ledger.carts_expired,
        "returned": ledger.returned,
        "starts_at": None if terms.starts_at_ms is None else rfc3339(terms.starts_at_ms),
        "cart_ttl": terms.cart_lasts_ms / 1000,
        "max_cart_time": terms.longest_cart_ms / 1000,
        "max_quantity": terms.max_quantity,
        "max_per_buyer": terms.max_per_buyer,
        "price_step": None if terms.price_step is None else money(terms.price_step),
        "cancel_window": terms.cancel_window_ms / 1000,
        "earlier_sales": [
            {
                "sale": sale.sale,
                "currency": sale.terms.currency,
                "sold": sale.sold,
                "revenue": str(to_decimal(sale.charged - sale.refunded, sale.terms.currency)),
                "refunded": str(to_decimal(sale.refunded, sale.terms.currency)),
            }
            for sale in ledger.earlier_sales
        ],
        "policy_error": ledger.policy_error,
        "allowed_prices": written["prices"],
        "usual_price": written["usual_price"],
        "price_ending": written["price_ending"],
        "price_interval": written["price_interval"],
        "max_step": terms.max_step,
        "unsold_value": written["unsold_value"],
        "traffic": terms.traffic,
        "repeat_window": written["repeat_window"],
        "cancel_window_from_end": terms.cancel_window_from_end,
        "seed": terms.seed,
        "price": written["price"],
        "delta": written["delta"],
        "alpha": written["alpha"],
        "prior": written["prior"],
    }


def start_ms(ledger: Ledger) -> int:
    return max(ledger.opened_ms, ledger.terms.starts_at_ms or 0)


def share_passed(ledger: Ledger, now_ms: int, arrivals: int) -> float | None:
    """Of the time until `ends_at`, or else of the `buyers`. None where the sale has neither."""
    terms = ledger.terms
    if terms.ends_at_ms is not None:
        share = (now_ms - start_ms(ledger)) / max(1, terms.ends_at_ms - start_ms(ledger))
    elif terms.buyers:
        share = arrivals / terms.buyers
    else:
        return None
    return min(1, max(0, share))
