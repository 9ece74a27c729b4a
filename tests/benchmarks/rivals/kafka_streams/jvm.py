"""Builds the Kafka Streams app, and keeps it in one JVM from run to run, so that what the JIT has compiled stays."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from confluent_kafka import ConsumerGroupTopicPartitions

from sellthrough.local.kafka_broker import KAFKA_VERSION, download_commands, find_java
from tests.support.rig import ROOT, until

BUILD = ROOT / "build" / f"kafka-streams-{KAFKA_VERSION}"
ARTIFACTS = f"org.apache.kafka:kafka-streams:{KAFKA_VERSION}", "org.slf4j:slf4j-simple:1.7.36"
STORES = {"Kafka Streams, RocksDB": "rocksdb", "Kafka Streams, in memory": "memory"}
# The collector that spends the least CPU, with a heap that never has to grow.
JVM_FLAGS = "-Xms3g", "-Xmx3g", "-XX:+UseParallelGC", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"


def fetch_jars():
    BUILD.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=BUILD) as scratch:  # so that a broken download is never taken for whole
        (jars := Path(scratch) / "jars").mkdir()
        subprocess.run(download_commands(Path(scratch), ARTIFACTS)[0], cwd=scratch, check=True)
        jars.rename(BUILD / "jars")


@cache
def build():
    """Returns the class path."""
    if not (javac := shutil.which("javac")):
        raise SystemExit("Kafka Streams needs a JDK, 17 or later. Install one, or leave `streams` out with --only.")
    if not (BUILD / "jars").exists():
        fetch_jars()
    jars, classes, sources = BUILD / "jars" / "*", BUILD / "classes", Path(__file__).parent.glob("*.java")
    subprocess.run([javac, "--release", "17", "-encoding", "UTF-8", "-cp", jars, "-d", classes, *sources], check=True)
    return f"{classes}{os.pathsep}{jars}"


class StreamsJvm:
    """A contender that outlives its runs. Between them it has no Kafka client, and it ends with its standard input."""

    def __init__(self, servers, name):
        self.name, self.log = name, servers.folder / f"streams-{STORES[name]}.log"
        self._state = servers.folder / f"streams-{STORES[name]}"
        arguments = "PricingApp", servers.kafka_address, self._state, STORES[name]
        with self.log.open("wb") as output:
            self.process = subprocess.Popen(
                # RocksDB unpacks its library into the temporary folder.
                [find_java(), *JVM_FLAGS, f"-Djava.io.tmpdir={servers.folder}", "-cp", build(), *arguments],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=subprocess.STDOUT,
                text=True,
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def check(self):
        assert self.process.poll() is None, f"{self.name} exited:\n{self.log.read_text()[-3000:]}"

    def _tell(self, line, reply):
        print(line, file=self.process.stdin, flush=True)
        until(lambda: self.check() or reply in self.log.read_text(), 90, lambda: self.log.read_text()[-3000:])

    @contextmanager
    def pricing(self, rig):
        """Enters once the app has started work on the rig's topics, with empty stores."""
        prefix = rig.cluster.prefix
        self._tell(prefix, f"pricing partitions of {prefix}")
        yield
        self._tell("", f"stopped {prefix}")
        changelogs = [name for name in rig.admin.list_topics().topics if name.startswith(f"{prefix}-")]
        for deleted in rig.admin.delete_topics(changelogs).values():
            deleted.result()
        shutil.rmtree(self._state / prefix, ignore_errors=True)

    @staticmethod
    def committed(rig):
        """How many events are in committed transactions."""
        group = rig.cluster.prefix
        offsets = rig.admin.list_consumer_group_offsets([ConsumerGroupTopicPartitions(group)])[group].result()
        return sum(max(0, partition.offset) for partition in offsets.topic_partitions)
