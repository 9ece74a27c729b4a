"""One prefix on the test servers: its workers, a producer that is not ours, and everything that was answered."""

import asyncio
import json
import os
import re
import subprocess
import sys
import tempfile
import time
import urllib.error
import uuid
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path

import redis
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec
from prometheus_client.parser import text_string_to_metric_families

from sellthrough.client.cluster import LOOKUPS, OUTPUTS, Cluster, home_partition
from sellthrough.local.processes import Child, free_port
from sellthrough.local.servers import LocalServers
from sellthrough.monitoring import scrape
from sellthrough.streams.topics import CLOCK, NAMES, ensure_topics

ROOT = Path(__file__).parents[2]
SELLTHROUGH = [sys.executable, "-m", "sellthrough"]
HOME = object()


def until(check, timeout=40, what=None):
    deadline = time.monotonic() + timeout
    while not (outcome := check()):
        assert time.monotonic() < deadline, f"timed out: {what() if what else check}"
        time.sleep(0.03)
    return outcome


def clean_env():
    return {name: value for name, value in os.environ.items() if not name.startswith("SELLTHROUGH_")}


def run_cli(*arguments, status=0, env=None):
    done = subprocess.run([*SELLTHROUGH, *map(str, arguments)], capture_output=True, text=True, env=env or clean_env())
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done.stdout + (done.stderr if status else "")


@contextmanager
def own_servers():
    """For the long runs outside pytest."""
    with tempfile.TemporaryDirectory() as folder, LocalServers(Path(folder), free_port(), free_port()) as servers:
        yield servers


class Worker(Child):
    """A worker or a gateway in a process of its own, with access to its log and its metrics."""

    def __init__(self, command, log, env, http=None):
        self.http = http or f"127.0.0.1:{free_port()}"
        self.url = f"http://{self.http}"
        super().__init__(log.stem, [*command, "--http", self.http], log, env)

    def wait_ready(self):
        self.wait_until(lambda: scrape.is_ready(self.http), 60)
        return self

    def refusal(self, path="/readyz"):
        """What a failing probe says, or None."""
        try:
            scrape.get(self.http, path)
        except urllib.error.HTTPError as error:
            return error.read().decode()

    def partitions(self):
        """Those that it has loaded."""
        labels = re.findall(
            r'^sellthrough_consumer_lag{partition="(\d+)"', scrape.get(self.http, "/metrics"), re.MULTILINE
        )
        return set(map(int, labels))

    def said(self):
        return self.log.read_text()

    def metric(self, name, **labels):
        """The sum of the matching samples, or None if there are none."""
        values = [
            sample.value
            for family in text_string_to_metric_families(scrape.get(self.http, "/metrics"))
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        ]
        return sum(values) if values else None


class Rig:
    """A test's own topics and Redis keys on the test servers. It starts workers, sends events and keeps the answers."""

    def __init__(self, servers, folder, partitions=2, create=True, prefix=None):
        self.servers, self.folder, self.partitions = servers, folder, partitions
        self.cluster = Cluster(servers.kafka_address, prefix or f"t{uuid.uuid4().hex[:8]}")
        self.env = clean_env() | {
            "SELLTHROUGH_KAFKA": servers.kafka_address,
            "SELLTHROUGH_REDIS": servers.redis_url,
            "SELLTHROUGH_PREFIX": self.cluster.prefix,
            "SELLTHROUGH_GRACE": "1",
            "PYTHONPATH": str(ROOT),
        }
        self.config = {"bootstrap.servers": servers.kafka_address, "log_level": 0, "reconnect.backoff.max.ms": 500}
        self.redis = servers.redis_client() if hasattr(servers, "redis_client") else redis.from_url(servers.redis_url)
        self.admin = AdminClient(self.config)
        self.producer = Producer(self.config | {"linger.ms": 1})
        self.workers, self.gateways = [], []
        self.seen = defaultdict(list)  # by topic
        self._by_id = defaultdict(list)
        self._consumer = None
        if create:
            asyncio.run(ensure_topics(self.cluster, partitions))

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        for worker in self.workers + self.gateways:
            worker.kill()
            if failure or "PYTEST_CURRENT_TEST" in os.environ:
                print(f"--- {worker.log.name}\n{worker.said()[-3000:]}")
        if self._consumer:
            self._consumer.close()
        self.producer.purge()
        for deleted in self.admin.delete_topics(
            [self.cluster.topic(name) for name in (*NAMES, *LOOKUPS, CLOCK)]
        ).values():
            deleted.exception()
        self.wipe_redis()

    def redis_keys(self):
        return list(self.redis.scan_iter(f"sellthrough:{self.cluster.prefix}:*"))

    def wipe_redis(self):
        if keys := self.redis_keys():
            self.redis.delete(*keys)

    def worker(self, *flags, ready=True, command=SELLTHROUGH, env=None):
        log = self.folder / f"worker-{self.cluster.prefix}-{len(self.workers)}.log"
        self.workers.append(worker := Worker([*command, "worker", *flags], log, self.env | (env or {})))
        return worker.wait_ready() if ready else worker

    def gateway(self, *flags, ready=True, env=None, http=None):
        log = self.folder / f"gateway-{self.cluster.prefix}-{len(self.gateways)}.log"
        self.gateways.append(gateway := Worker([*SELLTHROUGH, "gateway", *flags], log, self.env | (env or {}), http))
        return gateway.wait_ready() if ready else gateway

    def cli(self, *arguments, status=0):
        return run_cli(*arguments, status=status, env=self.env)

    def warnings(self, *arguments):
        """What a command that succeeds writes to standard error."""
        return subprocess.run(
            [*SELLTHROUGH, *arguments], capture_output=True, text=True, env=self.env, check=True
        ).stderr

    def status(self, product):
        return json.loads(self.cli("status", "--json", "--", product))

    def home(self, product):
        return home_partition(product, self.partitions)

    def send(self, topic, value, partition=HOME, keyed=True, producer=None, **more):
        """`partition=None` leaves the choice to librdkafka."""
        product = str(value["product_id"]) if isinstance(value, dict) else "raw"
        if partition is not None:
            more["partition"] = self.home(product) if partition is HOME else partition
        value = json.dumps(value) if isinstance(value, dict) else value
        sender = self.producer if producer is None else producer
        sender.produce(self.cluster.topic(topic), value, product if keyed else None, **more)

    def transactional(self):
        producer = Producer(self.config | {"transactional.id": uuid.uuid4().hex})
        producer.init_transactions()
        return producer

    def span(self, name, partition):
        tp = TopicPartition(self.cluster.topic(name), partition)
        specs = OffsetSpec.earliest(), OffsetSpec.latest()
        return range(*(next(iter(self.admin.list_offsets({tp: spec}).values())).result().offset for spec in specs))

    def flush(self):
        assert self.producer.flush(60) == 0

    def poll(self):
        if self._consumer is None:
            settings = {"group.id": "unused", "enable.auto.commit": False, "fetch.wait.max.ms": 20}
            self._consumer = Consumer(self.config | settings)
            self._consumer.assign(
                [
                    TopicPartition(self.cluster.topic(name), number, OFFSET_BEGINNING)
                    for name in OUTPUTS
                    for number in range(self.partitions)
                ]
            )
        while messages := self._consumer.consume(10_000, 0.01):
            for message in messages:
                if not message.error():
                    name, value = message.topic().rpartition(".")[2], json.loads(message.value())
                    self.seen[name].append(value)
                    key = value.get("product_id"), value.get("arrival_id") or value.get("command_id")
                    self._by_id[*key, value.get("action")].append(value)

    def answers(self, product, id, action=None, count=1, timeout=40):
        """The offers for an arrival, or with `action` the results, once there are `count` of them."""
        seen = self._by_id[product, id, action]
        if len(seen) < count:
            self.flush()
            until(lambda: self.poll() or len(seen) >= count, timeout, lambda: f"no answer to {product} {id} {action}")
        return seen

    def letters(self, count):
        self.flush()
        until(lambda: self.poll() or len(self.seen["dead-letters"]) >= count)
        return self.seen["dead-letters"]

    def _ask(self, topic, value, id, action):
        count = len(self._by_id[value["product_id"], id, action]) + 1
        self.send(topic, value)
        return self.answers(value["product_id"], id, action, count)[-1]

    def command(self, product, action, **terms):
        id = uuid.uuid4().hex
        return self._ask("commands", {"product_id": product, "action": action, "command_id": id, **terms}, id, action)

    def open(self, product, **terms):
        result = self.command(product, "open", **{"stock": 10, "buyers": 100, "max_price": 100} | terms)
        assert result["status"] == "applied", result

    def offer(self, product, id, **more):
        return self._ask("arrivals", {"product_id": product, "arrival_id": id, **more}, id, None)

    def buy(self, product, id, action="buy", **fields):
        """Send a purchase event and return its result. `fields` are `quantity`, `attempt_id` and `restock`."""
        event = {"product_id": product, "arrival_id": id, "action": action, **fields}
        return self._ask("purchases", event, id, action)

    def crowd(self, product, ids, **how):
        """Send an arrival for each id, and return their offers."""
        for id in ids:
            self.send("arrivals", {"product_id": product, "arrival_id": id}, **how)
        return [self.answers(product, id)[0] for id in ids]

    def buy_all(self, product, ids, **how):
        for id in ids:
            self.send("purchases", {"product_id": product, "arrival_id": id}, **how)
        return [self.answers(product, id, "buy")[0] for id in ids]


def ids(count, start=0):
    return [f"a{number}" for number in range(start, start + count)]
