"""What writing and reading lean on in aiokafka: its batch builder, its fetcher and its record parser."""

import asyncio

import confluent_kafka
import pytest
from aiokafka import AIOKafkaConsumer
from aiokafka.record.default_records import _DefaultRecordBatchBuilderPy

from sellthrough.kafka import TopicPartition
from sellthrough.kafka.consumer import CommittedConsumer, Consumer
from sellthrough.kafka.producer import Outgoing, Producer, default_partition
from sellthrough.sale.times import wall_ms
from sellthrough.streams.topics import CLOCK, ensure_small_topics


def first_partition(rig):
    return TopicPartition(rig.cluster.topic("commands"), 0)


async def read(consumer, tp, start, stop):
    consumer.assign({tp: start})
    fetched = []
    while (await consumer.progress(tp))[0] < stop:
        fetched += (await consumer.fetch(100)).get(tp, [])
    return fetched


def contents(records):
    return [(it.offset, it.key, it.value, it.timestamp) for it in records]


async def test_every_way_of_reading_gives_the_records_of_filled_batches_from_any_offset(rig):
    keys, values, tp = [None, b"k"] * 1_500, [b"%d" % number * 300 for number in range(3_000)], first_partition(rig)
    async with Producer(rig.cluster, batch_bytes=950_000) as producer:
        for start in range(0, 3_000, 500):  # more than one fetch holds, so a response ends inside a batch
            batch = producer.batch_of(keys[start : start + 500], values[start : start + 500], 1_000)
            assert batch.record_count() == 500 and await producer.append(batch, *tp) == start
    expected = [(n, keys[n], values[n], 1_000) for n in range(7, 3_000)]
    for consumer in Consumer(rig.cluster), CommittedConsumer(rig.cluster, 20):
        async with consumer:
            assert contents(await read(consumer, tp, 7, 3_000)) == expected
    async with CommittedConsumer(rig.cluster, 20, raw_batches=True) as consumer:
        batches = await read(consumer, tp, 7, 3_000)
    assert [batch.count for batch in batches] == [493, 500, 500, 500, 500, 500]
    assert contents(record for batch in batches for record in batch.records()) == expected


async def test_a_batch_that_was_sent_can_be_stamped_anew(rig):
    tp = first_partition(rig)
    async with Producer(rig.cluster) as producer, Consumer(rig.cluster) as consumer:
        batch = producer.new_batch()
        batch.append(timestamp=1_000, key=b"k", value=b"v", headers=[("name", b"h")])
        await producer.append(batch, *tp)
        await producer.append(producer.restamped(batch, 2_000), *tp)
        records = await read(consumer, tp, 0, 2)
        assert [await consumer.offset_at(tp, at_ms) for at_ms in (1_000, 1_001, 2_001)] == [0, 1, None]
    assert contents(records) == [(0, b"k", b"v", 1_000), (1, b"k", b"v", 2_000)]
    assert [list(it.headers) for it in records] == [[("name", b"h")]] * 2


class NotText(str):
    def encode(self, *_):
        return b"\xff"


async def test_a_header_name_that_is_not_text_stops_aiokafka_and_not_the_adapter(rig):
    tp = first_partition(rig)
    builder = _DefaultRecordBatchBuilderPy(2, 0, 0, -1, -1, -1, 1_000)
    builder.append(0, 1_000, None, b"v", [(NotText(), b"h")])
    async with Producer(rig.cluster) as producer:
        batch = producer.batch_of([None], [b"v"], 1_000)
        batch._builder = builder
        await producer.append(batch, *tp)
    async with CommittedConsumer(rig.cluster, 20) as consumer:
        (record,) = await read(consumer, tp, 0, 1)
    assert (record.value, list(record.headers)) == (b"v", [("\ufffd", b"h")])
    async with AIOKafkaConsumer(bootstrap_servers=rig.cluster.servers, auto_offset_reset="earliest") as plain:
        plain.assign([tp])
        with pytest.raises(UnicodeDecodeError):
            await asyncio.wait_for(plain.getone(), 30)


async def test_raw_batches_leave_out_aborted_and_open_transactions(rig):
    tp, producer = first_partition(rig), confluent_kafka.Producer(rig.config | {"transactional.id": rig.cluster.prefix})
    producer.init_transactions()
    for value, end in (b"aborted", producer.abort_transaction), (b"kept", producer.commit_transaction), (b"open", None):
        producer.begin_transaction()
        producer.produce(tp.topic, value, partition=0)
        producer.flush()
        if end:
            end()
    async with CommittedConsumer(rig.cluster, 20, raw_batches=True) as consumer, Consumer(rig.cluster) as plain:
        batches = await read(consumer, tp, 0, 4)  # each ended transaction has a marker
        assert [record.value for batch in batches for record in batch.records()] == [b"kept"]
        assert await consumer.progress(tp) == (4, False) and consumer.highwater(tp) == 5
        assert (await consumer.ends([tp]), await plain.ends([tp])) == ({tp: 4}, {tp: 5})
    producer.abort_transaction()


async def test_the_brokers_time_comes_only_from_a_topic_that_they_stamp(rig):
    await ensure_small_topics(rig.cluster, [CLOCK], None)
    before_ms = wall_ms()
    async with Producer(rig.cluster) as producer:
        records = [Outgoing(rig.cluster.topic(name), b"", at_ms=1_000) for name in (CLOCK, "commands")]
        stamped_ms, kept = await producer.send_each(records)
    assert before_ms <= stamped_ms <= wall_ms() and kept is None


def test_a_key_goes_where_librdkafkas_java_partitioner_puts_it():
    for key in b"hat", b"seat-12", "é".encode():
        assert default_partition(key, 12) == confluent_kafka.murmur2(key, 12)
