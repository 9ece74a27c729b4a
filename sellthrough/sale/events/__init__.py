"""What goes into a sale and what comes out."""

from datetime import datetime
from decimal import Decimal
from typing import Annotated, Any, Literal

import msgspec

from sellthrough.sale import limits

Id = Annotated[str, msgspec.Meta(min_length=1, max_length=limits.ID_CHARS)]
Quantity = Annotated[int, msgspec.Meta(ge=1, le=limits.COUNT)]

PurchaseAction = Literal["reserve", "buy", "decline", "cancel"]
CommandAction = Literal["open", "update", "pause", "resume", "close"]
OfferStatus = Literal[
    "offered", "sold_out", "all_held", "not_started", "paused", "closed", "unknown_product", "stale", "overloaded"
]
PurchaseStatus = Literal[
    "reserved",
    "confirmed",
    "sold_out",
    "over_limit",
    "expired",
    "unknown_offer",
    "declined",
    "cancelled",
    "already_bought",
    "already_reserved",
]
ResultStatus = PurchaseStatus | Literal["applied", "refused"]


class _Input(msgspec.Struct, tag_field="kind", omit_defaults=True, gc=False):
    """What every input event has. The tag tells inputs apart in the journal. On a topic it is not needed."""

    product_id: Id


class Arrival(_Input, tag="arrival"):
    """A buyer who wants a price."""

    arrival_id: Id
    buyer_id: Id | None = None
    learn: bool = True  # false for a preview or a known bot, which gets a price and teaches nothing


class Purchase(_Input, tag="purchase", forbid_unknown_fields=True):
    """A buyer's answer to an offer. It cannot name a price."""

    arrival_id: Id
    action: PurchaseAction = "buy"
    quantity: Quantity | None = None
    attempt_id: Id | None = None
    restock: bool = True
    unknown_fields: tuple[str, ...] = ()  # their names


class Command(_Input, tag="command"):
    """A seller's instruction. `terms` is still unchecked: bad terms get a refusal, not a dead letter."""

    action: CommandAction
    command_id: Id | None = None
    terms: dict[str, Any] = msgspec.field(default_factory=dict)
    unknown_fields: list[str] = msgspec.field(default_factory=list)  # their names


Event = Arrival | Purchase | Command


class Offer(msgspec.Struct, frozen=True, gc=False):
    """The answer to one arrival. `price` is None unless `status` is "offered"."""

    product_id: str
    arrival_id: str
    status: OfferStatus | Literal["no_answer"]  # which only a client or a gateway gives
    price: Decimal | None = None
    currency: str | None = None
    expires_at: datetime | None = None
    sale: int | None = None
    policy: str | None = None
    probability: float | None = None


class Result(msgspec.Struct, frozen=True, gc=False):
    """The answer to one purchase event or command.

    Where items were reserved, confirmed or cancelled, `price` is that of one, and `total` that of all `quantity`.
    """

    product_id: str
    arrival_id: str | None
    status: ResultStatus
    action: PurchaseAction | CommandAction
    price: Decimal | None = None
    currency: str | None = None
    sale: int | None = None
    command_id: str | None = None
    reason: str | None = None
    stock: int | None = None
    attempt_id: str | None = None
    quantity: int | None = None
    total: Decimal | None = None
    expires_at: datetime | None = None  # of a cart
    available: int | None = None  # with sold_out and over_limit: the most that could have been asked for
    restock: bool | None = None  # of a refund
    ignored: list[str] | None = None  # the event's fields that had no effect
    warnings: list[str] | None = None  # about a command's terms


class DeadLetter(msgspec.Struct, frozen=True):
    """A record that could not be read. `key` and `value` are its bytes, in base64 on the topic."""

    topic: str
    partition: int
    offset: int
    reason: str
    key: bytes | None
    value: bytes | None
    truncated: bool = False
