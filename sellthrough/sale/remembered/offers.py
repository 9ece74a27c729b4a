"""What is remembered about one arrival, and how a list of those is stored."""

from collections.abc import Callable
from operator import attrgetter
from typing import Literal

import msgspec

from sellthrough.compression import compress, decompress
from sellthrough.sale.events import Offer, OfferStatus
from sellthrough.sale.money import to_decimal
from sellthrough.sale.remembered.orders import OrderState
from sellthrough.sale.times import to_datetime

Outcome = Literal["reserved", "confirmed", "cancelled", "declined", "sold_out", "expired"]


class OfferState(msgspec.Struct, array_like=True, omit_defaults=True, forbid_unknown_fields=True, gc=False):
    """What is remembered about one arrival: the offer or refusal that it got, and whether the buyer bought.

    It is stored by position: add fields at the end only.
    """

    product_id: str
    arrival_id: str
    status: OfferStatus
    forget_ms: int
    sale: int | None = None
    currency: str | None = None
    policy: str | None = None
    price: int = 0  # this and the rest apply to status "offered" alone
    expires_ms: int = 0
    probability: float = 1.0
    buyer_id: str | None = None
    outcome: Outcome | None = None
    settled_by: str | None = None  # the arrival_id that the outcome was reached under
    first_id: str | None = None  # on a buyer's reload: the arrival that holds the offer itself
    asked_ms: int | None = None  # the sale's clock at the arrival, for a policy that reads it
    order: OrderState | None = None  # from the first purchase event on
    teaches: bool = True
    number: int = 0  # among the sale's offers; set where its buyer is to be shown this price again
    price_kept_until_ms: int = 0  # where its buyer had asked before: until when asking again brings this price
    shares_cart: bool = False  # on a reload: it was given the offer of its buyer's cart, and can buy that cart

    @property
    def price_lasts_until_ms(self) -> int:
        """A cart keeps the price for as long as it lasts, even past the offer's own time."""
        return max(self.expires_ms, self.order.cart_expires_ms) if self.order else self.expires_ms

    def answer(self) -> Offer:
        if self.status != "offered" or self.currency is None:
            return Offer(
                self.product_id, self.arrival_id, self.status, None, self.currency, None, self.sale, self.policy
            )
        return Offer(
            self.product_id,
            self.arrival_id,
            "offered",
            to_decimal(self.price, self.currency),
            self.currency,
            to_datetime(self.expires_ms),
            self.sale,
            self.policy,
            self.probability,
        )

    def is_open(self, watermark_ms: int) -> bool:
        """Whether this counts among its sale's open offers."""
        return self.outcome is None and self.expires_ms >= watermark_ms and self.price > 0 and self.first_id is None


ArrivalKey = tuple[str, str]  # product id and arrival id
BuyerKey = tuple[str, str]  # product id and buyer id
arrival_key: Callable[[OfferState], ArrivalKey] = attrgetter("product_id", "arrival_id")

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(list[OfferState]).decode


def dump_offers(offers: list[OfferState]) -> bytes:
    return compress(_encode(offers))


def load_offers(row: bytes) -> list[OfferState]:
    return _decode(decompress(row))
