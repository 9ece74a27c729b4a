"""Each fast path gives what the plain way gives."""

import asyncio

import msgspec
import pytest
from aiokafka import AIOKafkaConsumer, TopicPartition
from hypothesis import given
from hypothesis import strategies as st

from sellthrough.agent.partition.answers import encode_answers
from sellthrough.sale.remembered.offers import OfferState
from sellthrough.streams.publisher import Publisher
from sellthrough.streams.shortcuts import RawBatchConsumer

texts = st.sampled_from(["p", "é\n", '","status":"x']) | st.text(min_size=1)


@given(st.lists(st.tuples(texts, texts, st.integers(0, 2), st.sampled_from([1.0, 0.25])), max_size=30))
@pytest.mark.slow
def test_offers_from_shared_parts_are_those_encoded_one_by_one(rows):
    offers = [
        OfferState(
            product,
            id,
            "offered" if price else "paused",
            0,
            1,
            ("USD", "JPY")[len(product) % 2],
            "fixed",
            price,
            9,
            chance,
        )
        for product, id, price, chance in rows
    ]
    assert encode_answers(offers) == [msgspec.json.encode(offer.answer()) for offer in offers]


def test_raw_batches_hold_the_plain_records_from_any_offset(rig):
    keys, values = [None, b"k"] * 1_500, [b"%d" % number * 300 for number in range(3_000)]

    async def there_and_back():
        async with Publisher(rig.cluster) as publisher, AIOKafkaConsumer(**rig.cluster.options()) as consumer:
            batches = publisher.pack("offers", keys, values, 1_000)
            assert len(batches) > 1
            await publisher.send("commands", 0, batches)
            tp, raw = TopicPartition(rig.cluster.topic("commands"), 0), []
            consumer.assign([tp])
            consumer.seek(tp, 7)
            plain = [await consumer.getone() for _ in range(7, 3_000)]
        async with RawBatchConsumer(**rig.cluster.options()) as consumer:
            consumer.assign([tp])
            consumer.seek(tp, 7)
            while await consumer.position(tp) < 3_000:
                raw += (await consumer.getmany(timeout_ms=100)).get(tp, [])
        assert sum(batch.count for batch in raw) == 2_993
        return plain, [record for batch in raw for record in batch.records()]

    for records in asyncio.run(there_and_back()):
        assert [(it.key, it.value, it.timestamp) for it in records] == [
            (keys[n], values[n], 1_000) for n in range(7, 3_000)
        ]
