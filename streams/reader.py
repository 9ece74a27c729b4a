"""Reading known stretches of topics, outside any consumer group."""

from collections.abc import AsyncIterator, Iterable, Iterator, Mapping

from sellthrough.client.cluster import Cluster
from sellthrough.kafka import StoredRecord, TopicPartition
from sellthrough.kafka.consumer import CommittedConsumer
from sellthrough.kafka.errors import KafkaUnavailable

STALL_TIMEOUT_S = 30


def windows_from_the_end(span: range) -> Iterator[range]:
    """The span in pieces, the last first, each wider than the one before."""
    stop, width = span.stop, 2
    while stop > span.start:
        yield range(max(span.start, stop - width), stop)
        stop, width = stop - width, width * 4


class Reader(CommittedConsumer):
    """A consumer outside any group. Offsets may be asked for at any time; only one `read` may run at once."""

    cluster: Cluster

    def __init__(self, cluster: Cluster) -> None:
        super().__init__(cluster, wait_ms=20)

    def tp(self, name: str, partition: int) -> TopicPartition:
        return TopicPartition(self.cluster.topic(name), partition)

    async def partition_counts(self, names: Iterable[str]) -> dict[str, int]:
        return await self.count_partitions(set(map(self.cluster.topic, names)))

    async def spans(self, tps: Iterable[TopicPartition]) -> dict[TopicPartition, range]:
        starts = await self.starts(tps)
        return {tp: range(starts[tp], end) for tp, end in (await self.ends(starts)).items()}

    async def records_at(self, offsets: Mapping[TopicPartition, int]) -> dict[TopicPartition, StoredRecord]:
        """One record from each partition. Offsets that hold a transaction's marker or an aborted record give none."""
        spans = {tp: range(offset, offset + 1) for tp, offset in offsets.items()}
        return {
            TopicPartition(record.topic, record.partition): record async for (record,) in self.read(spans, at_once=1)
        }

    async def last_records(self, spans: Mapping[TopicPartition, range]) -> dict[TopicPartition, StoredRecord]:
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
    ) -> AsyncIterator[list[StoredRecord]]:
        """Yield lists of records, each from one partition.

        The end is found by position, not by the last record: a log can end in a transaction marker.
        """
        left = {tp: span for tp, span in spans.items() if span}
        if not left:
            return
        self.assign({tp: span.start for tp, span in left.items()})
        quiet = 0.0
        while left:
            fetched = await self.fetch(timeout_ms=100, most=at_once)
            quiet = 0 if fetched else quiet + 0.1
            if quiet > STALL_TIMEOUT_S:
                raise KafkaUnavailable(f"Kafka stopped answering while {next(iter(left)).topic} was being read")
            for tp, span in list(left.items()):
                records = fetched.get(tp, [])
                if (await self.progress(tp))[0] >= span.stop:
                    self.pause(tp)
                    del left[tp]
                    records = [record for record in records if record.offset < span.stop]
                if records:
                    yield records
