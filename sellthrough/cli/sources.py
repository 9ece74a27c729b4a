"""Opening recorded traffic, wherever it is: a recording, a shop's log, or Kafka."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Iterable, Iterator
from pathlib import Path

from sellthrough.analysis.files.recording import FORMAT, VERSION, Header, Line, State, Traffic, read_header, read_lines
from sellthrough.analysis.files.shop_log import read_shop_log
from sellthrough.analysis.files.text import Reading, TextFile
from sellthrough.client.cluster import Cluster
from sellthrough.errors import InvalidInput
from sellthrough.state.formats import PROGRESS, load_ledger, load_offers, load_progress, split_key
from sellthrough.streams.entries import Tables
from sellthrough.streams.replay.recorder import Recorder, Selection

KAFKA_SOURCES = {"kafka": False, "kafka:journal": False, "kafka:inputs": True}  # whether raw


def _state_lines(tables: Tables, wanted: Callable[[str], bool]) -> Iterator[Line]:
    yield Line(watermark_ms=load_progress(tables["progress"][PROGRESS]).watermark_ms)
    for product_id, row in tables.get("sales", {}).items():
        if wanted(product_id):
            yield Line(state=State(sales={product_id: load_ledger(row)}))
    for key in sorted(tables.get("tickets", ()), key=split_key, reverse=True):
        if tickets := [ticket for ticket in load_offers(tables["tickets"][key]) if wanted(ticket.product_id)]:
            yield Line(state=State(offers=tickets))


def _pulled(chunks: AsyncGenerator[list[Line]]) -> Iterator[list[Line]]:
    """On a loop of its own, which runs only while the next chunk is awaited."""
    loop = asyncio.new_event_loop()
    try:
        while (chunk := loop.run_until_complete(anext(chunks, None))) is not None:
            yield chunk
    finally:
        loop.run_until_complete(chunks.aclose())
        loop.run_until_complete(loop.shutdown_asyncgens())
        loop.close()


def from_kafka(cluster: Cluster, raw: bool, selection: Selection, reading: Reading) -> Traffic:
    header = Header(FORMAT, VERSION, "inputs" if raw else "journal", cluster.prefix)
    return Traffic(header, _pulled(Recorder(cluster, selection, reading, _state_lines).chunks(raw)))


def _selected(chunks: Iterable[list[Line]], selection: Selection) -> Iterator[list[Line]]:
    for chunk in chunks:
        for state in (line.state for line in chunk if line.state):
            state.sales = {product_id: it for product_id, it in state.sales.items() if selection.has(product_id)}
            state.offers = [ticket for ticket in state.offers if selection.has(ticket.product_id)]
        yield [
            line
            for line in chunk
            if selection.since_ms <= line.now_ms < selection.until_ms
            and (not line.event or selection.has(line.event.product_id))
        ]


def open_traffic(source: str, cluster: Cluster, selection: Selection, reading: Reading) -> Traffic:
    if source in KAFKA_SOURCES:
        return from_kafka(cluster, KAFKA_SOURCES[source], selection, reading)
    file = TextFile(Path(source), reading)
    header = read_header(file)
    if header and header.source == "journal" and selection.since_ms:
        raise InvalidInput("a recorded journal cannot be entered in the middle; give --since to `record` instead")
    chunks = read_lines(file) if header else read_shop_log(file)
    return Traffic(
        header or Header(FORMAT, VERSION, "log"), chunks if selection == Selection() else _selected(chunks, selection)
    )
