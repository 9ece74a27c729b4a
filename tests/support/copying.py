"""Copying a rig's topics to another's, as a mirror or a restore does: the same records, at other offsets."""

from confluent_kafka import Consumer, TopicPartition

from sellthrough.streams.topics import NAMES
from tests.support.rig import until


def records(rig, name, partition):
    """Those that a reader of committed records gets."""
    span, tp = rig.span(name, partition), (rig.cluster.topic(name), partition)
    settings = {"group.id": "unused", "enable.auto.commit": False, "enable.partition.eof": True}
    consumer, messages = Consumer(rig.config | settings | {"fetch.wait.max.ms": 10}), []
    consumer.assign([TopicPartition(*tp, span.start)])
    while span and not (message := until(lambda: [it] if (it := consumer.poll(1)) is not None else None)[0]).error():
        messages.append(message)
    consumer.close()
    return messages


def copy_topics(source, target, alter=lambda name, messages: messages):
    """`alter` can drop or repeat a partition's records."""
    for name in NAMES:
        for partition in range(source.partitions):
            for it in alter(name, records(source, name, partition)):
                target.producer.produce(
                    target.cluster.topic(name),
                    it.value(),
                    it.key(),
                    partition,
                    timestamp=it.timestamp()[1],
                    headers=it.headers() or [],
                )
    target.flush()
    target.poll()
