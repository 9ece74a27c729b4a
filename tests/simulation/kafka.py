"""Kafka in memory, and a worker's `Publisher`, `Reader` and `Fetcher` for it.

Each is given a `request(name, effect)`, which carries a call to the broker and its result back.
"""

import asyncio
from collections import defaultdict
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from sellthrough.client.cluster import Cluster
from sellthrough.kafka.errors import KafkaUnavailable
from sellthrough.streams.inbox import Inbox
from sellthrough.streams.reader import Reader

CLUSTER = Cluster()


class Record(NamedTuple):
    topic: str
    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes
    headers: tuple


class Log:
    """One partition of one topic. Records before `start` are deleted for the workers, and kept for the auditor."""

    def __init__(self):
        self.records, self.start = [], 0

    def read(self, span):
        if span.start < self.start:
            raise KafkaUnavailable(f"offset {span.start} is out of range")
        return self.records[span.start : span.stop]

    def offset_at(self, at_ms):
        return next((record.offset for record in self.records[self.start :] if record.timestamp >= at_ms), None)


class MemoryKafka:
    def __init__(self):
        self.logs = defaultdict(Log)  # by topic and partition
        self.listeners = []  # each is called with a topic's short name and the new record

    def log(self, name, partition):
        return self.logs[CLUSTER.topic(name), partition]

    def append(self, name, partition, at_ms, keys_and_values, headers=()):
        """Returns the last offset."""
        records = self.log(name, partition).records
        for key, value in keys_and_values:
            records.append(Record(CLUSTER.topic(name), partition, len(records), at_ms, key, value, headers))
            for listener in self.listeners:
                listener(name, records[-1])
        return len(records) - 1


class MemoryPublisher:
    def __init__(self, kafka, request, now_ms, journal_record_bytes, records_per_batch):
        self._kafka, self._request, self._now_ms = kafka, request, now_ms
        self._journal_record_bytes, self._records_per_batch = journal_record_bytes, records_per_batch

    def value_bytes(self, name):
        return self._journal_record_bytes if name == "journal" else 2**20

    def pack(self, name, keys, values, at_ms):
        records, size = list(zip(keys, values, strict=True)), self._records_per_batch
        return [(at_ms, records[start : start + size]) for start in range(0, len(records), size)]

    async def send(self, name, partition, batches):
        for at_ms, records in batches:
            await self._request(f"send {name}", partial(self._kafka.append, name, partition, at_ms, records))

    async def send_one(self, name, partition, value, header):
        append = partial(self._kafka.append, name, partition, self._now_ms(), [(None, value)], (header,))
        return await self._request(f"send {name}", append)


class MemoryReader(Reader):
    """Only the methods that talk to a broker are replaced."""

    def __init__(self, kafka, request, cluster):
        self.cluster, self._logs, self._request = cluster, kafka.logs, request

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        pass

    async def starts(self, tps):
        tps = list(tps)
        return await self._request("kafka starts", lambda: {tp: self._logs[tp].start for tp in tps})

    async def ends(self, tps):
        tps = list(tps)
        return await self._request("kafka ends", lambda: {tp: len(self._logs[tp].records) for tp in tps})

    async def offset_at(self, tp, at_ms):
        return await self._request("kafka offset", partial(self._logs[tp].offset_at, at_ms))

    async def read(self, spans, at_once=None):
        for tp, span in spans.items():
            if span and (records := await self._request("kafka read", partial(self._logs[tp].read, span))):
                yield records

    async def delete_before(self, tp, offset):
        log = self._logs[tp]
        await self._request("kafka trim", lambda: setattr(log, "start", max(log.start, offset)))


class _Fetched:
    """As a batch that is not yet parsed."""

    def __init__(self, records):
        self.start, self.count, self.records = records[0].offset, len(records), records.copy


class _SeededInbox(Inbox):
    def __init__(self, offsets, random):
        super().__init__(offsets)
        self._random = random

    def note_pricing_time(self, *_):
        """The seed, and not the CPU's speed, says how large the next batch may be."""
        for source in self.sources.values():
            source.size = self._random.choice((2, 5, 500))


class MemoryFetcher:
    """Fills the open partitions' inboxes, some way behind the topics, and further for some topics than for others."""

    def __init__(self, kafka, request, random, wait_s):
        self._kafka, self._request, self._random, self._wait_s = kafka, request, random, wait_s
        self._open, self._has_news, self.batch_taken = {}, asyncio.Event(), asyncio.Event()
        kafka.listeners.append(self._note)

    def open(self, partition, offsets, on_fetched):
        inbox = _SeededInbox(offsets, self._random)
        logs = [(source, self._kafka.log(name, partition)) for name, source in inbox.sources.items()]
        self._open[partition] = inbox, on_fetched, logs
        self._has_news.set()
        return inbox

    def close(self, partition):
        self._open.pop(partition, None)

    def highwater(self, tp):
        return 0  # there are no transactions, so the readable end is the end

    def _note(self, name, record):
        if record.partition in self._open and name in self._open[record.partition][0].sources:
            self._has_news.set()

    async def keep_waking(self):
        """As the real one does after a fetch that brought nothing."""
        while True:
            await asyncio.sleep(1)
            for _, on_fetched, _ in self._open.values():
                on_fetched()

    async def run(self):
        while await self._has_news.wait():
            await asyncio.sleep(self._random.random() * self._wait_s)
            with suppress(OSError):
                await self._request("kafka fetch", lambda: None)
                self._has_news.clear()
                for _, on_fetched, sources in self._open.values():
                    if sum([self._fill(source, log) for source, log in sources]):
                        on_fetched()

    def _fill(self, source, log):
        """Returns whether there was anything to learn."""
        end = len(log.records)
        if source.fetched_to == end and not source.behind:
            return False
        if self._random.random() < 0.9:  # else this topic's answer is still on its way
            stop = end if self._random.random() < 0.8 else min(end, source.fetched_to + 1)
            if records := log.read(range(source.fetched_to, stop)):
                source.add([_Fetched(records)])
            source.fetched_to, source.behind = stop, stop < end
        if source.behind or source.fetched_to < end:
            self._has_news.set()
        return True
