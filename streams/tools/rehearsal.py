"""Feeding recorded traffic to running workers.

Events get new timestamps, or they would all be stale. They go in groups, and a group's purchases wait for
its offers, since a buyer cannot answer a price before seeing it. A product's purchases keep their order.
"""

import asyncio
import math
import time
import uuid
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import msgspec

from sellthrough.analysis.files.recording import Line
from sellthrough.analysis.replay.offline import Replayed
from sellthrough.analysis.replay.preparing import read_answer
from sellthrough.client.cluster import Cluster, home_partition
from sellthrough.client.connection import answer_key
from sellthrough.client.transport import encode
from sellthrough.errors import InvalidInput, SellthroughError
from sellthrough.sale import fields
from sellthrough.sale.events import Arrival, Command, Event, Offer, Purchase, Result
from sellthrough.sale.limits import CLOCK_SLACK_MS
from sellthrough.sale.times import wall_ms
from sellthrough.streams.publisher import Publisher
from sellthrough.streams.reader import Reader
from sellthrough.streams.topics import partition_count

GROUP_EVENTS = 2_000
ANSWER_TIMEOUT_S = 30
_DECODERS: dict[str, msgspec.json.Decoder[Any]] = {
    "offers": msgspec.json.Decoder(Offer),
    "results": msgspec.json.Decoder(Result),
}


def _moment_ms(command: Command, name: str) -> int | None:
    with suppress(InvalidInput):  # there is none, or the worker will say what is wrong with it
        return fields.moment_ms(name, command.terms.get(name))
    return None


class Rehearsal:
    def __init__(self, cluster: Cluster, speed: float | None) -> None:
        self._cluster, self._speed = cluster, speed
        self._start: tuple[float, int] | None = None  # on this clock and on the recorded one
        self._starts_ms: dict[str, int] = {}  # of the sales that are yet to start, on the recorded clock
        self._products_waiting: set[str] = set()
        self._buyers: dict[tuple[str, str], str] = {}  # of the group's arrivals, by product and arrival
        self._answered: set[tuple[str, str | None]] = set()  # products, each with a buyer who answers in the group
        self.replayed = Replayed()

    async def run(self, chunks: Iterator[list[Line]]) -> Replayed:
        self._partitions = await partition_count(self._cluster)
        async with Publisher(self._cluster) as self._publisher, Reader(self._cluster) as self._reader:
            self._names = {self._reader.tp(name, n): name for name in _DECODERS for n in range(self._partitions)}
            self._read_to = await self._reader.ends(self._names)
            waiting: list[Line] = []
            while (chunk := await asyncio.to_thread(next, chunks, None)) is not None:
                for line in chunk:
                    event = line.event
                    assert event is not None
                    # A group's commands go first, so a product's next sale must not share a group with its last.
                    alone = isinstance(event, Command) and (
                        event.action != "open" or event.product_id in self._products_waiting
                    )
                    starts_now = line.now_ms >= self._starts_ms.get(event.product_id, math.inf)
                    # Its arrivals go next, so one would be taken for a reload of an offer that was answered before it.
                    buys_again = isinstance(event, Arrival) and (event.product_id, event.buyer_id) in self._answered
                    if alone or starts_now or buys_again or len(waiting) >= GROUP_EVENTS or self._early_s(line) > 0:
                        await self._send_group(waiting)
                        await asyncio.sleep(max(0, self._early_s(line)))
                    if starts_now:
                        await self._start_sale(event.product_id)
                    if isinstance(event, Command):
                        self._note_start(event, line)
                    waiting.append(line)
                    self._note_buyer(event)
                    self._products_waiting.add(event.product_id)
                    if alone:
                        await self._send_group(waiting)
            await self._send_group(waiting)
        return self.replayed

    def _note_buyer(self, event: Event) -> None:
        if isinstance(event, Arrival) and event.buyer_id:
            self._buyers[event.product_id, event.arrival_id] = event.buyer_id
        elif isinstance(event, Purchase) and (buyer := self._buyers.get((event.product_id, event.arrival_id))):
            self._answered.add((event.product_id, buyer))

    def _early_s(self, line: Line) -> float:
        if self._speed is None:
            return 0
        self._start = self._start or (time.monotonic(), line.now_ms)
        return self._start[0] + (line.now_ms - self._start[1]) / 1000 / self._speed - time.monotonic()

    def _moved(self, command: Command, line: Line) -> Command:
        """Its start and its end move to this clock."""
        now_ms = wall_ms()
        moved = {
            name: max(0, now_ms + (recorded_ms - line.now_ms) / (self._speed or 1)) / 1000
            for name in ("starts_at", "ends_at")
            if (recorded_ms := _moment_ms(command, name)) is not None
        }
        return msgspec.structs.replace(command, terms=command.terms | moved)

    def _note_start(self, command: Command, line: Line) -> None:
        if command.action not in ("open", "update") or (line.answer and read_answer(line.answer).status == "refused"):
            return
        if (starts_ms := _moment_ms(command, "starts_at")) is not None:
            self._starts_ms[command.product_id] = starts_ms
            if starts_ms <= line.now_ms:
                del self._starts_ms[command.product_id]

    async def _start_sale(self, product_id: str) -> None:
        """The recording has reached the start. Flat out, or by a little at any speed, this clock has not."""
        del self._starts_ms[product_id]
        started = {"starts_at": (wall_ms() - CLOCK_SLACK_MS) / 1000}
        await self._exchange([Command(product_id, "update", uuid.uuid4().hex, started)])

    async def _send_group(self, lines: list[Line]) -> None:
        await self._ask([self._moved(line.event, line) for line in lines if isinstance(line.event, Command)])
        arrivals = [(line, line.event) for line in lines if isinstance(line.event, Arrival)]
        for (line, _), offer in zip(arrivals, await self._ask([event for _, event in arrivals]), strict=True):
            self.replayed.buyers.note_offer(line, offer.price)
        await self._ask([self.replayed.buyers.answer(line.event) for line in lines if isinstance(line.event, Purchase)])
        lines.clear()
        self._products_waiting.clear()
        self._buyers.clear()
        self._answered.clear()

    async def _ask(self, events: Sequence[Event]) -> list[Offer | Result]:
        answers = await self._exchange(events)
        for answer in answers:
            (self.replayed.offers if isinstance(answer, Offer) else self.replayed.results)[answer.status] += 1
        return answers

    async def _exchange(self, events: Sequence[Event]) -> list[Offer | Result]:
        batches: defaultdict[tuple[str, int], tuple[list[bytes], list[bytes]]] = defaultdict(lambda: ([], []))
        for event in events:
            name, value = encode(event)
            products, values = batches[name, home_partition(event.product_id, self._partitions)]
            products.append(event.product_id.encode())
            values.append(value)
        packed = {place: self._publisher.pack(place[0], *records, wall_ms()) for place, records in batches.items()}
        await asyncio.gather(*(self._publisher.send(*place, it) for place, it in packed.items()))

        keys, deadline = list(map(answer_key, events)), time.monotonic() + ANSWER_TIMEOUT_S
        answers: dict[object, Offer | Result] = {}
        while missing := sum(key not in answers for key in keys):
            if time.monotonic() > deadline:
                raise SellthroughError(
                    f"{missing:,} events got no answer in {ANSWER_TIMEOUT_S} s; "
                    f"is `sellthrough worker --prefix {self._cluster.prefix}` running?"
                )
            await asyncio.sleep(0.005)
            ends = await self._reader.ends(self._names)
            async for records in self._reader.read({tp: range(self._read_to[tp], end) for tp, end in ends.items()}):
                decode = _DECODERS[records[0].topic.rpartition(".")[2]].decode
                answers.update((answer_key(answer), answer) for answer in (decode(it.value) for it in records))
            self._read_to = ends
        return [answers[key] for key in keys]
