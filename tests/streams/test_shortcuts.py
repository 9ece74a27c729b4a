"""Offers that are encoded from shared parts are those that the plain way gives."""

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sellthrough.agent.partition.answers import encode_answers
from sellthrough.sale.remembered.offers import OfferState

texts = st.sampled_from(["p", "é\n", '","status":"x']) | st.text(min_size=1)
OFFER = OfferState("hat", "a", "offered", 0, sale=1, currency="USD", policy="fixed", price=500, expires_ms=9_000)


def one_by_one(offers):
    return [msgspec.json.encode(offer.answer()) for offer in offers]


@given(st.lists(st.tuples(texts, texts, st.integers(0, 2), st.sampled_from([1.0, 0.25])), max_size=30))
@pytest.mark.slow
def test_any_text_is_encoded_as_it_is_one_by_one(rows):
    offers = [
        msgspec.structs.replace(
            OFFER,
            product_id=product,
            arrival_id=id,
            status="offered" if price else "paused",
            price=price,
            probability=p,
        )
        for product, id, price, p in rows
    ]
    assert encode_answers(offers) == one_by_one(offers)


@pytest.mark.parametrize(
    "change",
    [
        {"product_id": "cap"},
        {"arrival_id": "b"},
        {"status": "paused"},
        {"price": 501},
        {"expires_ms": 10_000},
        {"sale": 2},
        {"policy": "markdown"},
        {"probability": 0.25},
        {"product_id": "cap", "currency": "JPY"},  # one sale of one product has one currency
    ],
    ids=lambda change: [*change][-1],
)
def test_offers_that_differ_in_one_field_do_not_share_it(change):
    offers = [OFFER, msgspec.structs.replace(OFFER, **change)]
    assert len(set(one_by_one(offers))) == 2
    assert encode_answers(offers) == one_by_one(offers)
