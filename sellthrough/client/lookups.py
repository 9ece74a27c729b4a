"""The records with which a client asks a product's worker where an order or a sale stands.

They have topics of their own, since they decide nothing: they are not journaled, recorded or audited. Every worker
reads all lookups, from partition 0, and the product's owner answers under the lookup's key.
"""

from typing import Any

import msgspec

from sellthrough.sale.events import Id
from sellthrough.sale.remembered.order_status import Order


class Lookup(msgspec.Struct):
    product_id: Id
    arrival_id: Id | None = None  # without it, the sale is asked for
    latest_orders: bool = False  # in place of the sale


class LookupAnswer(msgspec.Struct, omit_defaults=True):
    """Empty where the order or the product is unknown."""

    order: Order | None = None
    sale: dict[str, Any] | None = None  # a `Summary`, to which later releases may add
    latest_orders: list[Order] | None = None


read_lookup = msgspec.json.Decoder(Lookup).decode
read_lookup_answer = msgspec.json.Decoder(LookupAnswer).decode
