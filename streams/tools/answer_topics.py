"""Reading back what the workers published on the offers and results topics."""

from collections.abc import AsyncIterator, Callable, Collection, Mapping

from sellthrough.client.cluster import Cluster
from sellthrough.kafka import TopicPartition
from sellthrough.kafka.consumer import Consumer
from sellthrough.state.formats import PROGRESS, load_progress
from sellthrough.streams.journal import entry_at, read_end
from sellthrough.streams.reader import Reader

Spans = Mapping[TopicPartition, range]


async def read_answers(
    reader: Reader, spans: Spans, products: Collection[str], advance: Callable[[float], None]
) -> AsyncIterator[list[tuple[int, bytes]]]:
    """Timestamps and values, of these products or, if none is given, of all. `advance` gets shares of the work."""
    keys, step = {product.encode() for product in products}, 1 / max(1, sum(map(len, spans.values())))
    async for records in reader.read(spans):
        advance(len(records) * step)
        yield [(record.timestamp, record.value or b"") for record in records if not keys or record.key in keys]


async def cut_partitions(reader: Reader, spans: Spans) -> dict[int, int | None]:
    """The partitions that have lost their first records, each with the time of the oldest that is left, if any is."""
    cut = {tp: span for tp, span in spans.items() if span.start}
    oldest = await reader.records_at({tp: span.start for tp, span in cut.items() if span})
    return {tp.partition: oldest[tp].timestamp if tp in oldest else None for tp in cut}


async def home_count_in_journal(reader: Reader) -> int | None:
    """How many partitions the products have their homes on, for when Redis cannot say."""
    tp = reader.tp("journal", 0)
    last, _ = await read_end(reader, tp, (await reader.spans([tp]))[tp])
    entry = await entry_at(reader, tp, last) if last else None
    row = entry.changes.get("progress", {}).get(PROGRESS) if entry else None
    return load_progress(row).partitions if row else None


async def partitions_with_waiting_commands(cluster: Cluster, next_offsets: Mapping[int, int]) -> set[int]:
    """Of the partitions in `next_offsets`, which gives the first command that each has not applied."""
    async with Consumer(cluster) as consumer:
        ends = await consumer.ends(TopicPartition(cluster.topic("commands"), number) for number in next_offsets)
    return {tp.partition for tp, end in ends.items() if end > next_offsets[tp.partition]}
