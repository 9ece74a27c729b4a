"""The planned move of docs/moving.md, between two real clusters, with MirrorMaker 2 and the page's own settings."""

import re
import subprocess
from contextlib import suppress

import pytest
from confluent_kafka import KafkaException

from sellthrough.local.kafka_broker import download_commands, find_java
from sellthrough.local.processes import Child, free_port
from sellthrough.local.servers import LocalServers
from sellthrough.streams.topics import NAMES
from tests.support.cluster import QUICK_JVM
from tests.support.rig import ROOT, Rig, ids, until
from tests.support.selling import assert_intact, exit_message, partition_counts

MIRROR_MAKER = "org.apache.kafka:connect-mirror:4.1.0", "org.slf4j:slf4j-simple:1.7.36"
FOR_ONE_BROKER = (
    "replication.factor",
    *(f"{topic}.topic.replication.factor" for topic in ("checkpoints", "heartbeats", "offset-syncs")),
    *(f"{topic}.storage.replication.factor" for topic in ("offset", "status", "config")),
)


def start_mirror_maker(folder, old, new):
    (folder / "jars").mkdir()
    subprocess.run(download_commands(folder, MIRROR_MAKER)[0], cwd=folder, check=True)
    documented = re.search(r"```properties\n(.*?)```", (ROOT / "docs/moving.md").read_text(), re.DOTALL)[1]
    settings = documented.replace("pricing", old.cluster.prefix)
    settings = settings.replace("old-kafka:9092", old.cluster.servers).replace("new-kafka:9092", new.cluster.servers)
    settings += f"listeners = http://127.0.0.1:{free_port()}\n"
    (folder / "mirror.properties").write_text(settings + "".join(f"{name} = 1\n" for name in FOR_ONE_BROKER))
    program = "org.apache.kafka.connect.mirror.MirrorMaker", folder / "mirror.properties", "--clusters", "new"
    command = [find_java(), *QUICK_JVM, "-cp", folder / "jars/*", *program]
    return Child("MirrorMaker", list(map(str, command)), folder / "mirror.log")


def has_caught_up(old, new):
    places = [(name, partition) for name in NAMES for partition in range(old.partitions)]
    has_topics = list(partition_counts(new).values()) == [old.partitions] * len(NAMES)
    with suppress(KafkaException):  # a new topic has no leader yet
        return has_topics and all(len(new.span(*place)) >= len(old.span(*place)) for place in places)


@pytest.mark.timeout(600)
def test_a_sale_moves_to_another_cluster(rig, tmp_path_factory):
    worker = rig.worker("--snapshot-bytes", "1", "--journal-keep", "0")
    rig.open("hat", stock=5)
    offers = [rig.offer("hat", id) for id in ids(20)][:8]
    rig.buy_all("hat", ids(3))
    worker.stop()
    assert rig.span("journal", rig.home("hat")).start > 0  # so the copy's offsets will differ

    folder = tmp_path_factory.mktemp("new")
    with (
        LocalServers(folder, free_port(), free_port()) as servers,
        Rig(servers, folder, create=False, prefix=rig.cluster.prefix) as new,
    ):
        mirror = start_mirror_maker(folder, rig, new)
        try:
            until(lambda: mirror.check() or has_caught_up(rig, new), 300, lambda: mirror.log.read_text()[-3_000:])
        finally:
            mirror.kill()
        assert "`sellthrough adopt`" in exit_message(new.worker(ready=False))
        new.cli("adopt")
        new.worker()
        new.cli("doctor")
        new.poll()
        assert_intact(new, offers)
