"""Reading known stretches of topics, outside any consumer group."""

import asyncio
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping
from typing import Any

from aiokafka import ConsumerRecord, TopicPartition

from sellthrough.client.brokers import stop_consumer
from sellthrough.client.cluster import Cluster, KafkaUnavailable
from sellthrough.streams.shortcuts import ForgivingConsumer

STALL_TIMEOUT_S = 30


def windows_from_the_end(span: range) -> Iterator[range]:
    """The span in pieces, the last first, each wider than the one before."""
    stop, width = span.stop, 2
    while stop > span.start:
        yield range(max(span.start, stop - width), stop)
        stop, width = stop - width, width * 4


class Reader:
    """A consumer outside any group. Offsets may be asked for at any time; only one `read` may run at once."""

    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster

    async def __aenter__(self) -> "Reader":
        self._consumer = ForgivingConsumer(
            **self.cluster.options(), isolation_level="read_committed", auto_offset_reset="none", fetch_max_wait_ms=20
        )
        await self.cluster.connect(self._consumer)
        return self

    async def __aexit__(self, *_: object) -> None:
        await asyncio.wait([asyncio.create_task(stop_consumer(self._consumer))], timeout=2)

    def tp(self, name: str, partition: int) -> TopicPartition:
        return TopicPartition(self.cluster.topic(name), partition)

    async def _with_leaders(self, tps: Iterable[TopicPartition]) -> list[TopicPartition]:
        """Left to itself, aiokafka would look the topics up one by one, and back off after each."""
        listed, network = list(tps), self._consumer._client
        await asyncio.gather(*map(network.add_topic, {tp.topic for tp in listed}))
        return listed

    async def partition_counts(self, names: Iterable[str]) -> dict[str, int]:
        """From metadata that is a few seconds old at most, without a request. A topic that is gone has none."""
        tps = await self._with_leaders(self.tp(name, 0) for name in names)
        metadata = self._consumer._client.cluster
        return {tp.topic: len(metadata.partitions_for_topic(tp.topic) or ()) for tp in tps}

    async def starts(self, tps: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        return dict(await self._consumer.beginning_offsets(await self._with_leaders(tps)))

    async def ends(self, tps: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        """Where each partition ends, or where its oldest open transaction starts."""
        return dict(await self._consumer.end_offsets(await self._with_leaders(tps)))

    async def spans(self, tps: Iterable[TopicPartition]) -> dict[TopicPartition, range]:
        starts = await self.starts(tps)
        return {tp: range(starts[tp], end) for tp, end in (await self.ends(starts)).items()}

    async def offset_at(self, tp: TopicPartition, at_ms: int) -> int | None:
        """The first record stamped `at_ms` or later."""
        first = (await self._consumer.offsets_for_times({tp: at_ms}))[tp]
        return int(first.offset) if first else None

    async def records_at(self, offsets: Mapping[TopicPartition, int]) -> dict[TopicPartition, ConsumerRecord[Any, Any]]:
        """One record from each partition. Offsets that hold a transaction's marker or an aborted record give none."""
        spans = {tp: range(offset, offset + 1) for tp, offset in offsets.items()}
        return {
            TopicPartition(record.topic, record.partition): record async for (record,) in self.read(spans, at_once=1)
        }

    async def last_records(
        self, spans: Mapping[TopicPartition, range]
    ) -> dict[TopicPartition, ConsumerRecord[Any, Any]]:
        """The last record of each span that has one."""
        last = await self.records_at({tp: span[-1] for tp, span in spans.items() if span})
        for tp, span in spans.items():
            for window in windows_from_the_end(span[:-1]):
                if tp in last:
                    break
                async for records in self.read({tp: window}):
                    last[tp] = records[-1]
        return last

    async def read(
        self, spans: Mapping[TopicPartition, range], at_once: int | None = None
    ) -> AsyncIterator[list[ConsumerRecord[Any, Any]]]:
        """Yield lists of records, each from one partition.

        The end is found by position, not by the last record: a log can end in a transaction marker.
        """
        consumer = self._consumer
        left = {tp: span for tp, span in spans.items() if span}
        if not left:
            return
        consumer.assign(list(left))
        for tp, span in left.items():
            consumer.seek(tp, span.start)
        quiet = 0.0
        while left:
            fetched = await consumer.getmany(timeout_ms=100, max_records=at_once)
            quiet = 0 if fetched else quiet + 0.1
            if quiet > STALL_TIMEOUT_S:
                raise KafkaUnavailable(f"Kafka stopped answering while {next(iter(left)).topic} was being read")
            for tp, span in list(left.items()):
                records = fetched.get(tp, [])
                if await consumer.position(tp) >= span.stop:
                    consumer.pause(tp)
                    del left[tp]
                    records = [record for record in records if record.offset < span.stop]
                if records:
                    yield records
