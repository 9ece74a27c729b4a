"""A sale's figures, as `status --json` and `/products` list them. One sale's status adds its `outlook`."""

from typing import TypedDict, cast

from sellthrough.sale.ledger import Ledger, SaleStatus
from sellthrough.sale.money import to_decimal
from sellthrough.sale.terms.reading import terms_in_status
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
    opened_at: str
    sold: int
    stock_remaining: int
    held: int
    open_offers: int
    revenue: str
    refunded: str
    last_price: str | None
    buyers_seen: int
    offers: dict[str, int]
    results: dict[str, int]
    prices: list[PriceCounts]
    carts: int
    reserved: int
    carts_expired: int
    returned: int
    earlier_sales: list[EarlierSaleFigures]
    policy_error: str | None
    cancel_window_from_end: bool
    # From here, written by `make generate`.
    stock: int
    buyers: int | None
    ends_at: str | None
    max_price: str
    min_price: str
    allowed_prices: list[str] | None
    currency: str
    offer_ttl: float
    hold: bool
    policy: str
    seed: int
    repeat_window: float
    cancel_window: float
    starts_at: str | None
    cart_ttl: float
    max_cart_time: float
    max_quantity: int
    max_per_buyer: int | None
    price_step: str | None
    usual_price: str | None
    traffic: str
    price_interval: float | None
    max_step: float | None
    price_ending: str | None
    unsold_value: str | None
    prior: list[PriceCounts] | None
    delta: float | None
    alpha: float | None
    price: str | None
    policy_options: dict[str, bool | int | float | str] | None
    # To here.


def summary(product_id: str, ledger: Ledger) -> Summary:
    terms = ledger.terms

    def money(minor: int) -> str:
        return str(to_decimal(minor, terms.currency))

    figures = {
        "product_id": product_id,
        "sale": ledger.sale,
        "status": ledger.status,
        "opened_at": rfc3339(ledger.opened_ms),
        "sold": ledger.sold,
        "stock_remaining": ledger.remaining,
        "held": ledger.held,
        "open_offers": ledger.open_offers,
        "revenue": money(ledger.revenue),
        "refunded": money(ledger.refunded),
        "last_price": None if ledger.last_price is None else money(ledger.last_price),
        "buyers_seen": ledger.seen,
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
        "cancel_window_from_end": terms.cancel_window_from_end,
    }
    return cast(Summary, figures | terms_in_status(terms))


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
