"""A worker's own code from fetched records to packed answers, over a Redis and a Kafka that only count."""

import asyncio
from collections import Counter
from types import SimpleNamespace

import faust
from aiokafka.producer.message_accumulator import BatchBuilder

from tests.cost import release
from tests.cost.traffic import PARTITIONS

GRACE_MS = 45_000
SOURCES = ("commands", "forwarded", "arrivals", "purchases")


class CountingDatabase:
    """An empty Redis that accepts every commit."""

    def __init__(self):
        self.redis, self.bytes = self, 0

    def key(self, *parts):
        return ":".join(map(str, parts))

    async def scan(self, partition, table):
        yield {}

    def register_script(self, script):
        return self._commit

    async def _commit(self, keys, arguments):
        self.bytes += sum(len(argument if type(argument) is bytes else str(argument)) for argument in arguments)
        return 1


class CountingProducer:
    """A Kafka producer whose every batch is acknowledged at once."""

    def __init__(self):
        self.bytes, self.records, self._ends = Counter(), Counter(), Counter()

    def create_batch(self):
        return BatchBuilder(2**20, 0)

    async def partitions_for(self, topic):
        return range(PARTITIONS)

    async def send_batch(self, batch, topic, partition):
        acknowledged, name = asyncio.Future(), topic.partition(".")[2]
        acknowledged.set_result(SimpleNamespace(offset=self._ends[topic, partition]))
        self._ends[topic, partition] += batch.record_count()
        self.records[name] += batch.record_count()
        self.bytes[name] += len(batch._build())
        return acknowledged


class BatchPath:
    """Its clock is the latest timestamp that it has fetched."""

    async def start(self):
        self.database, self.producer, self.partitions = CountingDatabase(), CountingProducer(), []
        self._read_to_ms = [0] * PARTITIONS
        cluster = release.Cluster()
        app = faust.App("cost", env={}, store="sellthrough://", Table=release.JournaledTable)
        tables, publisher = release.define_tables(app, self.database), release.Publisher(cluster)
        publisher._producer = self.producer
        for number in range(PARTITIONS):
            rows, offsets = await tables.load(number), dict.fromkeys(SOURCES, 0)
            tables.progress[number, "progress"] = release.Progress(PARTITIONS, offsets)
            inbox, pricer = release.Inbox(offsets), release.BatchPricer(cluster, number, tables, GRACE_MS)
            for source in inbox.sources.values():
                source.behind = False
            claim, journal = release.Claim(self.database, number), release.JournalWriter(publisher, number, 0, None)
            self.partitions.append((inbox, pricer, release.Committer(number, claim, journal, publisher, rows, 0, "")))
        return self

    async def answer(self, fetch):
        inbox, pricer, committer = self.partitions[fetch.partition]
        for topic, raw in fetch.batches.items():
            source, fetched = inbox.sources[topic], release.RawBatch(raw, whole=True)
            fetched.start, source.fetched_to = source.fetched_to, fetched.offset + 1
            source.add([fetched])
        read_to_ms, self._read_to_ms[fetch.partition] = self._read_to_ms[fetch.partition], fetch.at_ms
        while any(inbox.sources.values()):
            inbox.size_for(len(pricer.catalog.sales))
            batch = inbox.take_batch(fetch.at_ms)
            await committer.commit(pricer.apply(batch, committer.seq + 1, fetch.at_ms, read_to_ms))

    def check(self, fetches):
        """A workload that is refused would look cheap."""
        sales = sum(len(pricer.catalog.sales) for _, pricer, _ in self.partitions)
        openings = sum(fetch.events["commands"] for fetch in fetches)
        assert sales == openings, f"{sales} of {openings} sales opened"
        answers, events = self.producer.records["offers"] + self.producer.records["results"], events_in(fetches)
        assert answers == events, f"{answers} answers to {events} events"


def events_in(fetches):
    return sum(fetch.events.total() for fetch in fetches)
