"""Where one offer stands now: still open, in a cart, bought, or over."""

from datetime import datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Literal

import msgspec

from sellthrough.sale.events import OfferStatus
from sellthrough.sale.money import to_decimal
from sellthrough.sale.remembered.offers import OfferState, Outcome
from sellthrough.sale.times import to_datetime

if TYPE_CHECKING:  # it loads numpy, which a client that only reads an `Order` can do without
    from sellthrough.sale.remembered.store import RememberedOffers


OrderStatus = OfferStatus | Outcome | Literal["already_bought", "already_reserved"]


class Order(msgspec.Struct, frozen=True):
    """Where an offer stands. `quantity` is what its cart holds, or what is left of its order after refunds."""

    product_id: str
    arrival_id: str
    status: OrderStatus
    price: Decimal | None = None
    currency: str | None = None
    quantity: int = 0
    total: Decimal | None = None
    expires_at: datetime | None = None  # of an open offer, or of a cart
    sale: int | None = None


def find_order(offers: "RememberedOffers", product_id: str, arrival_id: str, now_ms: int) -> Order | None:
    """None for an arrival that never came, or has been forgotten."""
    offer = offers.find(product_id, arrival_id)
    shares_cart = bool(offer and offer.shares_cart)
    if offer and offer.first_id is not None:  # a buyer's reload
        offer = offers.find(product_id, offer.first_id)
    if offer is None:
        return None
    if offer.status != "offered" or offer.currency is None:
        return Order(product_id, arrival_id, offer.status, currency=offer.currency, sale=offer.sale)
    status, quantity, expires_ms = _standing(offer, arrival_id, shares_cart, now_ms)
    return Order(
        product_id,
        arrival_id,
        status,
        to_decimal(offer.price, offer.currency),
        offer.currency,
        quantity,
        to_decimal(quantity * offer.price, offer.currency) if quantity else None,
        None if expires_ms is None else to_datetime(expires_ms),
        offer.sale,
    )


def latest_orders(offers: "RememberedOffers", product_id: str, now_ms: int) -> list[Order]:
    """The product's newest offers that have had a cart or an order, each under the id that its buyer used last."""
    states = filter(None, (offers.find(product_id, id) for id in offers.latest_orders.arrival_ids(product_id)))
    orders = (find_order(offers, product_id, state.settled_by or state.arrival_id, now_ms) for state in states)
    return list(filter(None, orders))


def _standing(
    offer: OfferState, arrival_id: str, shares_cart: bool, now_ms: int
) -> tuple[OrderStatus, int, int | None]:
    """The status, the items, and when they or the price run out."""
    order, is_own = offer.order, arrival_id == offer.settled_by
    if order and order.bought:
        return ("confirmed", order.bought, None) if is_own else ("already_bought", 0, None)
    if order and order.reserved:
        if order.cart_expires_ms < now_ms:
            return "expired", 0, None
        if is_own or shares_cart:
            return "reserved", order.reserved, order.cart_expires_ms
        return "already_reserved", 0, None
    if offer.outcome is None:
        return ("offered", 0, offer.expires_ms) if offer.expires_ms >= now_ms else ("expired", 0, None)
    return offer.outcome, 0, None
