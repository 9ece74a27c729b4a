"""Answers as they go on the topics. Offers that differ only in their arrival id are encoded once."""

import msgspec

from sellthrough.sale.events import Offer, Result
from sellthrough.sale.offers import OfferState

_encode = msgspec.json.Encoder().encode
_SECOND_FIELD = b',"arrival_id":'
_THIRD_FIELD = b',"status":'  # inside a JSON string its quotes would be escaped, so this finds the field alone


def _around_id(ticket: OfferState, endings: dict[tuple[object, ...], bytes]) -> tuple[bytes, bytes]:
    shape = (
        ticket.price,
        ticket.expires_ms,
        ticket.probability,
        ticket.status,
        ticket.sale,
        ticket.policy,
        ticket.currency,
    )
    if shape not in endings:
        whole = _encode(ticket.answer())
        endings[shape] = whole[whole.index(_THIRD_FIELD) :]
    return b'{"product_id":' + _encode(ticket.product_id) + _SECOND_FIELD, endings[shape]


def encode_answers(answers: list[OfferState | Offer | Result]) -> list[bytes]:
    """A ticket stands for its offer."""
    found = []
    around: dict[tuple[object, ...], tuple[bytes, bytes]] = {}
    endings: dict[tuple[object, ...], bytes] = {}
    for it in answers:
        if type(it) is OfferState:
            shape = it.product_id, it.price, it.expires_ms, it.probability, it.status, it.sale, it.policy
            if (parts := around.get(shape)) is None:
                parts = around[shape] = _around_id(it, endings)
            found.append(_encode(it.arrival_id).join(parts))
        else:
            found.append(_encode(it))
    return found
