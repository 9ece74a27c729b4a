"""Sending dead letters to their input topics again, as they were or mended.

- A letter goes to the partition that it came from, with a header that names it. A second resend finds that header.
- It keeps its timestamp: a purchase that was in time stays so, and an arrival whose visitor has long gone is stale.
- All are read as a worker would read them before any is sent.
"""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from sellthrough.client.cluster import INPUTS, Cluster
from sellthrough.errors import InvalidInput, SellthroughError
from sellthrough.kafka import TopicPartition
from sellthrough.kafka.errors import RequestFailed, raise_if_refused
from sellthrough.kafka.producer import Outgoing, Producer
from sellthrough.sale.events import Command, Event, Purchase
from sellthrough.sale.events.decoding import DECODERS, schema_id_of
from sellthrough.sale.times import wall_ms
from sellthrough.streams.reader import Reader
from sellthrough.streams.registry.schemas import Schemas
from sellthrough.streams.tools.dead_letters import resend_header
from sellthrough.streams.tools.dead_letters.letters import Letter, Place
from sellthrough.streams.tools.dead_letters.resend_header import ResendHeader, resend_header_of
from sellthrough.streams.topics import partition_count

SENT_AT_ONCE = 1_000
SEND_TIMEOUT_S = 60


@dataclass(slots=True)
class Original:
    """A letter with what its input topic adds. If that no longer has the record, `sent_ms` is when it was read."""

    letter: Letter
    sent_ms: int
    headers: Sequence[tuple[str, bytes]] = ()
    was_resent: bool = False


@dataclass(frozen=True, slots=True)
class Resend:
    original: Original
    value: bytes
    event: Event

    @property
    def may_act_twice(self) -> bool:
        """Whoever saw no answer may have given the command or the refund again, under another id."""
        return isinstance(self.event, Command) or (isinstance(self.event, Purchase) and self.event.action == "cancel")


@dataclass
class Plan:
    resends: list[Resend] = field(default_factory=list)  # by timestamp
    already_resent: list[Place] = field(default_factory=list)
    problems: dict[Place, str] = field(default_factory=dict)


def _input_names(cluster: Cluster) -> dict[str, str]:
    return {cluster.topic(name): name for name in INPUTS}


async def read_originals(reader: Reader, letters: Sequence[Letter], advance: Callable[[float], None]) -> list[Original]:
    """Reads each partition from its first letter to its end, for the records themselves and for earlier resends."""
    originals = [Original(letter, letter.at_ms) for letter in letters]
    inputs, count = _input_names(reader.cluster), await partition_count(reader.cluster)
    by_place: dict[str, list[Original]] = {}
    firsts: dict[TopicPartition, int] = {}
    for original in originals:
        topic, partition, offset = place = original.letter.place
        if topic in inputs and partition < count:
            by_place.setdefault(str(place), []).append(original)
            tp = TopicPartition(topic, partition)
            firsts[tp] = min(offset, firsts.get(tp, offset))
    spans = await reader.spans(firsts) if firsts else {}
    spans = {tp: range(firsts[tp], span.stop) if firsts[tp] in span else span for tp, span in spans.items()}
    step = 1 / max(1, sum(map(len, spans.values())))
    async for records in reader.read(spans):
        advance(len(records) * step)
        for record in records:
            for original in by_place.get(f"{record.topic}:{record.partition}:{record.offset}", ()):
                _complete(original, record)
            if record.headers and (header := resend_header_of(record)):
                for original in by_place.get(header.place, ()):
                    original.was_resent = True
    return originals


def _complete(original: Original, record: Any) -> None:
    letter = original.letter
    is_cut_from_it = letter.truncated and (record.value or b"").startswith(letter.value or b"")
    if record.value == letter.value or is_cut_from_it:  # else the topic is a copy, with other offsets
        original.letter = replace(letter, key=record.key, value=record.value, truncated=False)
        original.sent_ms = record.timestamp if record.timestamp >= 0 else letter.at_ms
        original.headers = [header for header in record.headers if header[0] != resend_header.NAME]


async def _event_of(name: str, value: bytes | None, schemas: Schemas | None) -> Event:
    readers = None
    if (schema_id := schema_id_of(value or b"")) is not None:
        if schemas is None:
            raise InvalidInput("it is a schema-registry frame; give the workers and this command --schema-registry")
        readers = {schema_id: (await schemas.fetch([schema_id])).get(schema_id) or schemas.for_unknown(schema_id)}
    try:
        event: Event = DECODERS[name].one(value, readers)
    except InvalidInput as error:
        raise InvalidInput(f"it would be a dead letter again: {error}") from None
    return event


async def plan_resends(
    cluster: Cluster, originals: Sequence[Original], mended: Mapping[Place, bytes], schemas: Schemas | None
) -> Plan:
    plan, inputs, places = Plan(), _input_names(cluster), set[Place]()
    for original in sorted(originals, key=lambda original: (original.sent_ms, original.letter.place)):
        letter, place = original.letter, original.letter.place
        try:
            if place in places:
                raise InvalidInput("two letters have this place, as after a move to another cluster; send it yourself")
            places.add(place)
            if original.was_resent:
                plan.already_resent.append(place)
                continue
            if place.topic not in inputs:
                raise InvalidInput(f"{place.topic} is not an input topic of the prefix {cluster.prefix}")
            if letter.truncated and mended.get(place, letter.value) == letter.value:
                raise InvalidInput("it is truncated, and its input topic no longer has the whole record")
            value = mended.get(place, letter.value)
            plan.resends.append(Resend(original, value or b"", await _event_of(inputs[place.topic], value, schemas)))
        except InvalidInput as error:
            plan.problems[place] = str(error)
    return plan


async def send(cluster: Cluster, resends: Sequence[Resend], advance: Callable[[float], None]) -> None:
    """The producer is idempotent, so that its own retries cannot double a command that has no id."""
    async with Producer(cluster, idempotent=True) as producer:
        try:
            for start in range(0, len(resends), SENT_AT_ONCE):
                some = resends[start : start + SENT_AT_ONCE]
                await asyncio.wait_for(producer.send_each(map(_record_of, some)), SEND_TIMEOUT_S)
                advance(len(some) / len(resends))
        except (RequestFailed, TimeoutError) as error:
            raise_if_refused(error)
            raise SellthroughError(
                f"Kafka did not take every letter ({str(error) or 'it did not answer'}); "
                "run the same command again, which leaves out those that were sent"
            ) from None


def _record_of(resend: Resend) -> Outgoing:
    original, place = resend.original, resend.original.letter.place
    headers = [*original.headers, ResendHeader(str(place), wall_ms()).encoded()]
    key = resend.event.product_id.encode()
    return Outgoing(place.topic, resend.value, key, place.partition, original.sent_ms, headers)
