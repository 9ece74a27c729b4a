"""The servers and workers of one run, and the choices that its seed makes."""

import asyncio
from collections import Counter
from random import Random

from sellthrough.agent.settings import Servers, WorkerSettings
from sellthrough.streams.inbox import SOURCES
from tests.simulation.faults import Faults
from tests.simulation.kafka import CLUSTER, MemoryKafka
from tests.simulation.redis import MemoryRedis
from tests.simulation.worker import Worker


class Plan:
    def __init__(self, random):
        choice = random.choice
        self.workers, self.homes = choice((2, 2, 3)), choice((2, 2, 3))
        self.partitions = self.homes + (random.random() < 0.1)  # one was added, and forwards all that it gets
        self.arrivals, self.selling_s = random.randint(10, 30), choice((3, 6))
        self.repeat_window_s = choice((600, 600, 5))
        self.fetch_wait_s, self.heartbeat_s = choice((0.1, 0.4)), choice((0.05, 0.5))
        self.journal_record_bytes, self.send_records = choice((600, 10**6, 10**6)), choice((2, 100))
        self.settings = WorkerSettings(
            Servers(CLUSTER),
            http=("127.0.0.1", 0),
            grace_s=1,
            snapshot_bytes=choice((1, 1, 10**9)),
            journal_keep_s=choice((0, 2)),
        )


class World:
    def __init__(self, seed):
        self.loop, self.random = asyncio.get_running_loop(), Random(seed)
        self.plan = Plan(self.random)
        self.clock_errors_ms = Counter()  # of the servers
        self.kafka = MemoryKafka()
        self.redis = MemoryRedis(lambda: self.loop.true_ms() + self.clock_errors_ms["redis"])
        self.faults = Faults(self)
        self.workers, self.owners = [], {}  # the latter by partition
        self.history, self.counts, self.failures = [], Counter(), []
        self._tasks = set()
        for _ in range(self.plan.workers):
            self.add_worker()

    def brokers_ms(self):
        return self.loop.true_ms() + self.clock_errors_ms["kafka"]

    def note(self, kind, details):
        self.counts[kind] += 1
        self.history.append(f"{self.loop.time():7.3f} s  {kind} {details}")

    def fail(self, what, error):
        self.failures.append((what, error))

    def start(self, coroutine):
        self._tasks.add(task := self.loop.create_task(coroutine))
        task.add_done_callback(self._note_end)
        return task

    def _note_end(self, task):
        self._tasks.remove(task)
        if not task.cancelled() and task.exception():
            self.fail("a task failed", task.exception())

    def add_worker(self):
        self.workers.append(Worker(self, len(self.workers)))
        self.rebalance()

    def rebalance(self):
        """Unlike Kafka, this gives a partition to its next owner without waiting for the last to let go."""
        if not (members := [worker for worker in self.workers if worker.is_alive and not worker.is_frozen]):
            return
        for partition in range(self.plan.partitions):
            if self.owners.get(partition) not in members or self.random.random() < 0.3:
                self.owners[partition] = self.random.choice(members)
        self.note("assignment", {partition: worker.name for partition, worker in self.owners.items()})
        for worker in self.workers:
            worker.assign({partition for partition, owner in self.owners.items() if owner is worker})

    def has_settled(self, database, since_ms):
        """Whether Redis holds every partition's last commit, nothing is left to do, and the watermark has moved on."""
        for number, worker in self.owners.items():
            partition = worker.member.owned.get(number)
            if not (worker.is_alive and partition and partition.committer) or partition.busy:
                return False
            head = self.redis.hashes[database.key(number, "head")]
            if (
                head.get(b"token") != partition.committer.token.encode()
                or partition.published != {name: len(self.kafka.log(name, number).records) for name in SOURCES}
                or partition.committer.rows["waiting"].committed
                or partition.read_to_ms < since_ms
            ):
                return False
        return True
