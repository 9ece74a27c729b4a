"""A small sale for faults to strike, and what is done to its topics."""

from confluent_kafka import TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, NewPartitions

from sellthrough.streams.topics import NAMES
from tests.support.rig import ids, until


def sell_some(rig, *flags):
    """Three of five hats."""
    worker = rig.worker(*flags)
    rig.open("hat", stock=5)
    offers = rig.crowd("hat", ids(8))
    rig.buy_all("hat", ids(3))
    return worker, offers


def assert_intact(rig, offers, audit=True):
    assert [rig.offer("hat", id) for id in ids(8)] == offers
    assert [rig.buy("hat", id)["status"] for id in ids(6)] == ["confirmed"] * 5 + ["sold_out"]
    if audit:
        rig.cli("audit")


def exit_message(worker):
    assert worker.process.wait(40) == 1
    assert "Traceback" not in worker.said()
    return worker.said()


def empty(rig, name):
    tp = TopicPartition(rig.cluster.topic(name), rig.home("hat"), -1)
    next(iter(rig.admin.delete_records([tp]).values())).result()


def configure(rig, names, settings):
    changes = [
        ConfigEntry(key, str(value), incremental_operation=AlterConfigOpType.SET) for key, value in settings.items()
    ]
    resources = [ConfigResource("TOPIC", rig.cluster.topic(name), incremental_configs=changes) for name in names]
    for changed in rig.admin.incremental_alter_configs(resources).values():
        changed.result()

    def has_taken_effect():
        described = [future.result() for future in rig.admin.describe_configs(resources).values()]
        return all(config[key].value == str(value) for config in described for key, value in settings.items())

    until(has_taken_effect)


def add_partitions(rig, names, count):
    for changed in rig.admin.create_partitions(
        [NewPartitions(rig.cluster.topic(name), count) for name in names]
    ).values():
        changed.result()


def partition_counts(rig):
    topics = rig.admin.list_topics().topics
    return {topic: len(topics[topic].partitions) for topic in map(rig.cluster.topic, NAMES) if topic in topics}
