"""Admin requests, two of which aiokafka lacks, and the errors that stand for its own."""

import pytest

from sellthrough.kafka import TopicPartition
from sellthrough.kafka.admin import TOO_FEW_BROKERS, Admin
from sellthrough.kafka.consumer import CommittedConsumer
from sellthrough.kafka.errors import OutOfRange, RequestFailed, TimestampRefused, TooLarge
from sellthrough.kafka.producer import Producer
from sellthrough.sale.times import wall_ms
from tests.support.rig import until


async def test_topics_are_created_raised_and_described(rig):
    topic, absent = rig.cluster.topic("clock"), rig.cluster.topic("absent")
    async with Admin(rig.cluster) as admin, CommittedConsumer(rig.cluster, 20) as consumer:
        assert await admin.create_topics({topic: {}}, 1, replicas=2) == [TOO_FEW_BROKERS]
        assert await admin.create_topics({topic: {"no.such": "1"}}, 1, 1) == ["InvalidConfigurationError"]
        for _ in range(2):
            assert await admin.create_topics({topic: {"retention.ms": "7000"}}, 1, 1) == []
        assert [await admin.add_partitions(topic, 3) for _ in range(2)] == [True, False]
        until(lambda: len(getattr(rig.admin.list_topics().topics.get(topic), "partitions", ())) == 3)
        assert await consumer.count_partitions({topic, absent}) == {topic: 3, absent: 0}
        topics = await admin.list_topics()
        assert topics[topic] == 3 and absent not in topics  # asking for it did not create it
        assert [it["isr"] for it in (await admin.partitions_by_topic())[topic]] == [list(admin.brokers())] * 3
        assert (await admin.topic_configs([topic]))[topic]["retention.ms"] == "7000"


async def test_the_broker_and_this_users_rights_are_described(rig):
    topic, key = rig.cluster.topic("journal"), "group.max.session.timeout.ms"
    async with Admin(rig.cluster) as admin:
        ((broker, address),) = admin.brokers().items()
        assert address == rig.cluster.servers
        assert await admin.reaches(broker, 30) and not await admin.reaches(broker + 1, 30)
        assert await admin.broker_config(broker, [key]) == {key: "1800000"}
        assert await admin.topic_rights([topic]) == {topic: {"Read", "Write", "Delete", "Describe", "DescribeConfigs"}}


async def test_a_deleted_position_is_out_of_range(rig):
    tp = TopicPartition(rig.cluster.topic("commands"), 0)
    async with Producer(rig.cluster) as producer, Admin(rig.cluster) as admin:
        await producer.append(producer.batch_of([None] * 3, [b"v"] * 3, wall_ms()), *tp)
        await admin.delete_before(tp, 2)
    async with CommittedConsumer(rig.cluster, 20) as consumer:
        assert await consumer.starts([tp]) == {tp: 2}
        consumer.assign({tp: 1})
        with pytest.raises(OutOfRange) as failed:
            await consumer.fetch(30_000)
    assert failed.value.partitions == [0]


@pytest.mark.parametrize(
    ("config", "kind", "name"),
    [
        ({"max.message.bytes": "100"}, TooLarge, "MessageSizeTooLargeError"),
        ({"message.timestamp.before.max.ms": "1000"}, TimestampRefused, "InvalidTimestampError"),
        ({"cleanup.policy": "compact"}, RequestFailed, "Error"),  # the record has no key
    ],
)
async def test_a_refused_batch_raises_the_adapters_error_in_kafkas_words(rig, config, kind, name):
    topic = rig.cluster.topic("clock")
    async with Admin(rig.cluster) as admin, Producer(rig.cluster) as producer:
        await admin.create_topics({topic: config}, 1, 1)
        with pytest.raises(RequestFailed, match=name) as failed:
            await producer.append(producer.batch_of([None], [b"v" * 200], 1_000), topic, 0)
    assert type(failed.value) is kind and not failed.value.may_pass
