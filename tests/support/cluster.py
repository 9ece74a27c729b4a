"""Three Kafka brokers, of which any one may be lost, and a Redis under Sentinel, all on loopback."""

import signal
import uuid
from contextlib import ExitStack, suppress

from sellthrough.local.kafka_broker import broker_settings, fetch_jars, find_java
from sellthrough.local.processes import Child, free_port
from tests.support import broker_view
from tests.support.rig import until
from tests.support.sentinel import SentinelRedis

BROKERS = (1, 2, 3)
QUICK_JVM = ("-Xms128m", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData")
REPLICATED = {
    "default.replication.factor": "3",
    "min.insync.replicas": "2",
    "offsets.topic.replication.factor": "3",
    "transaction.state.log.replication.factor": "3",
    "transaction.state.log.min.isr": "2",
}


class ClusterServers:
    """Brokers are named by their ids, 1 to 3, and each is a controller too. `settings` go to every broker."""

    def __init__(self, folder, settings=None):
        self.folder, self.settings = folder.absolute(), settings or {}
        ports = set()
        while len(ports) < 2 * len(BROKERS):
            ports.add(free_port())
        self.ports = {id: ports.pop() for id in BROKERS}
        self._controller_ports = {id: ports.pop() for id in BROKERS}
        self.kafka_address = ",".join(f"127.0.0.1:{port}" for port in self.ports.values())
        self.brokers, self._frozen = {}, set()
        self.sentinel = SentinelRedis(self.folder)

    def __enter__(self):
        self._java = [find_java(), *QUICK_JVM, "-cp", str(fetch_jars(print) / "*")]
        with ExitStack() as stack:
            stack.callback(lambda: [broker.kill() for broker in self.brokers.values()])
            self._format()
            for id in BROKERS:
                self.start_broker(id, wait=False)
            for id in BROKERS:
                self._wait_until_started(id)
            self.redis_url = stack.enter_context(self.sentinel).url
            self.wait_until_in_sync()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def _config(self, id):
        return self.folder / f"kafka-{id}" / "server.properties"

    def _format(self):
        voters = ",".join(f"{id}@127.0.0.1:{port}" for id, port in self._controller_ports.items())
        tool = [*self._java, "kafka.tools.StorageTool", "format", "-t", f"A{uuid.uuid4().hex[:20]}A", "-c"]
        formatting = []
        for id in BROKERS:
            config = self._config(id)
            config.parent.mkdir(parents=True)
            settings = broker_settings(config.parent, self.ports[id], self._controller_ports[id])
            settings |= {"node.id": id, "controller.quorum.voters": voters} | REPLICATED | self.settings
            config.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
            formatting.append(Child("Kafka's storage tool", [*tool, str(config)], config.with_name("format.log")))
        for each in formatting:
            assert each.process.wait() == 0, each.log.read_text()[-1000:]

    def start_broker(self, id, wait=True):
        log = self.folder / f"kafka-{id}.log"
        if log.exists():
            log.replace(log.with_suffix(".previous.log"))
        self.brokers[id] = Child(f"broker {id}", [*self._java, "kafka.Kafka", str(self._config(id))], log)
        if wait:
            self._wait_until_started(id)

    def _wait_until_started(self, id):
        broker = self.brokers[id]
        broker.wait_until(lambda: b"Kafka Server started" in broker.log.read_bytes())

    def kill_broker(self, id):
        self.brokers[id].kill()
        self._frozen.discard(id)

    def stop_broker(self, id):
        """A controlled shutdown, which hands the broker's partitions over first."""
        self.brokers[id].stop()

    def freeze_broker(self, id):
        self.brokers[id].process.send_signal(signal.SIGSTOP)
        self._frozen.add(id)

    def thaw_broker(self, id):
        self.brokers[id].process.send_signal(signal.SIGCONT)
        self._frozen.discard(id)

    def running(self):
        """The brokers that are neither down nor frozen."""
        return [id for id, broker in self.brokers.items() if broker.process.poll() is None and id not in self._frozen]

    def leader(self, topic, partition):
        """The partition's leader, once the running brokers agree on one. It may be down, until its session ends."""

        def agreed():
            with suppress(OSError, KeyError):
                leaders = {broker_view.metadata(self.ports[id])[1][topic, partition].leader for id in self.running()}
                return len(leaders) == 1 and max(0, *leaders)

        return until(agreed, 60, lambda: f"{topic} {partition} has no leader")

    def controller(self):
        """The broker that is the active controller."""
        return until(self._quorum, 60, lambda: "there is no active controller").leader

    def _quorum(self):
        with suppress(OSError):
            return broker_view.quorum(self.ports[self.running()[0]])

    def wait_until_in_sync(self, timeout=120):
        """Until every broker sees every replica in sync and the quorum has caught up. Then any one may be lost."""
        until(lambda: not self._what_lags(), timeout, self._what_lags)

    def _what_lags(self):
        for id, port in self.ports.items():
            try:
                brokers, partitions = broker_view.metadata(port)
            except OSError as error:
                return f"broker {id} does not answer: {error}"
            behind = [name for name, partition in partitions.items() if partition.in_sync != partition.replicas]
            if behind or brokers != set(BROKERS):
                return f"broker {id} sees the brokers {brokers}, and these out of sync: {behind}"
        quorum = self._quorum()
        if not quorum or min(quorum.ends.values()) < quorum.committed:
            return f"the controllers have not caught up: {quorum}"
        return None

    def redis_client(self):
        return self.sentinel.client()

    def fail_redis_over(self, how, meanwhile=lambda: None):
        """`how` is "kill", "freeze" or "ask". `meanwhile` runs once there is a new primary, before the old is back."""
        self.sentinel.fail_over(how, meanwhile)
