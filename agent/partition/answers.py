"""Answers as they go on the topics. Offers that differ only in their arrival id are encoded once."""

import msgspec

from sellthrough.sale.events import Offer, Result
from sellthrough.sale.remembered.offers import OfferState

_encode = msgspec.json.Encoder().encode
_SECOND_FIELD = b',"arrival_id":'
_THIRD_FIELD = b',"status":'  # inside a JSON string its quotes would be escaped, so this finds the field alone


def _around_id(offer: OfferState, endings: dict[tuple[object, ...], bytes]) -> tuple[bytes, bytes]:
    shape = (
        offer.price,
        offer.expires_ms,
        offer.probability,
        offer.status,
        offer.sale,
        offer.policy,
        offer.currency,
    )
    if shape not in endings:
        whole = _encode(offer.answer())
        endings[shape] = whole[whole.index(_THIRD_FIELD) :]
    return b'{"product_id":' + _encode(offer.product_id) + _SECOND_FIELD, endings[shape]


def encode_answers(answers: list[OfferState | Offer | Result]) -> list[bytes]:
    """An `OfferState` is encoded as its `Offer`."""
    encoded = []
    around: dict[tuple[object, ...], tuple[bytes, bytes]] = {}
    endings: dict[tuple[object, ...], bytes] = {}
    for answer in answers:
        if type(answer) is OfferState:
            shape = (
                answer.product_id,
                answer.price,
                answer.expires_ms,
                answer.probability,
                answer.status,
                answer.sale,
                answer.policy,
            )
            if (parts := around.get(shape)) is None:
                parts = around[shape] = _around_id(answer, endings)
            encoded.append(_encode(answer.arrival_id).join(parts))
        else:
            encoded.append(_encode(answer))
    return encoded
