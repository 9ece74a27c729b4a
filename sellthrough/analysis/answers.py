"""Offers and results as any release published them."""

import msgspec
from msgspec.structs import replace

from sellthrough.sale.events import Offer, Result

read_offer = msgspec.json.Decoder(Offer).decode
_read_result = msgspec.json.Decoder(Result).decode
UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError)


def read_result(value: bytes) -> Result:
    """Release 0.1 sold one item at a time, always restocked it, and gave no `quantity` or `total`."""
    result = _read_result(value)
    if result.quantity is None and result.status in ("confirmed", "cancelled"):
        return replace(result, quantity=1, total=result.price, restock=True if result.status == "cancelled" else None)
    return result
