"""What is remembered of a buyer's checkout: the cart, the order, and the answer to each attempt.

Both types are stored by position: add fields at the end only.
"""

import msgspec

from sellthrough.sale.events import Purchase, PurchaseAction, PurchaseStatus


class Attempt(msgspec.Struct, array_like=True, omit_defaults=True, forbid_unknown_fields=True, gc=False):
    """One purchase event and its answer, kept so that a repeat gets the same."""

    arrival_id: str
    action: PurchaseAction
    attempt_id: str | None
    status: PurchaseStatus
    quantity: int | None = None  # reserved, confirmed or cancelled
    expires_ms: int | None = None  # of the cart
    available: int | None = None  # with a refusal: the most that could have been asked for
    restock: bool | None = None
    in_format_1: bool = False  # it may have been answered before results had quantities
    asked: tuple[int | None, bool] | None = None  # the event's `quantity` and `restock`; not stored before format 3

    @classmethod
    def answering(cls, event: Purchase, status: PurchaseStatus, available: int | None = None) -> "Attempt":
        return cls(event.arrival_id, event.action, event.attempt_id, status, available=available)

    def is_repeated_by(self, event: Purchase) -> bool:
        return (self.action, self.attempt_id, self.arrival_id) == (event.action, event.attempt_id, event.arrival_id)

    def fields_ignored_in(self, event: Purchase) -> list[str]:
        """Of a repeat: those that differ from the first event's, and the unknown ones."""
        if self.asked is None:
            return []
        quantity, restock = self.asked
        differing = ["quantity"] * (event.quantity not in (None, quantity, self.quantity))
        return differing + ["restock"] * (event.restock != restock) + list(event.unknown_fields)


class OrderState(msgspec.Struct, array_like=True, omit_defaults=True, forbid_unknown_fields=True, gc=False):
    """The checkout of one offer. It has a cart or an order at a time, never both."""

    attempts: list[Attempt]
    bought: int = 0  # items in the order, less those cancelled
    wanted: bool = False  # whether it has been counted as demand
    reserved: int = 0  # items that the cart keeps now
    cart_quantity: int = 0  # of the latest cart, which a buy takes by default even after it expired
    cart_expires_ms: int = 0
    first_reserved_ms: int | None = None
    settled_in_format_1: bool = False
    counted_as_sale_ms: int | None = None  # when the policy was told of a sale; a failed charge takes that back
    has_refund_records: bool = False  # refunds that are not among `attempts`; see `refund_records`

    def has_had(self, action: PurchaseAction, status: PurchaseStatus, arrival_id: str, attempt_id: str | None) -> bool:
        wanted = action, status, arrival_id, attempt_id
        return any((it.action, it.status, it.arrival_id, it.attempt_id) == wanted for it in self.attempts)
