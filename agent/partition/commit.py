"""The one way a decision leaves a worker: into Redis, then the journal, and only then to the outside."""

import asyncio
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import compress
from operator import not_
from typing import Any

from sellthrough.state.claim import Claim, Head
from sellthrough.state.tables import CachedRows
from sellthrough.streams.entries import Entry, dump_entry
from sellthrough.streams.journal import JournalWriter
from sellthrough.streams.publisher import Publisher
from sellthrough.streams.registry.avro_copies import AvroCopies
from sellthrough.streams.routing import dead_letter_record
from sellthrough.streams.topics import AVRO_COPIES

Outputs = dict[tuple[str, int], list[Any]]  # Kafka batches, by topic and partition


def outputs_of(publisher: Publisher, partition: int, entry: Entry, avro_copies: AvroCopies | None = None) -> Outputs:
    """What an entry puts on the topics: the same bytes, however often they are made."""
    keys = [event.product_id.encode() for event in entry.events]
    are_offers = entry.are_arrivals()
    outputs: Outputs = {}
    for name, chosen in (("offers", are_offers), ("results", list(map(not_, are_offers)))):
        if answers := list(compress(entry.answers, chosen)):
            own_keys = list(compress(keys, chosen))
            outputs[name, partition] = publisher.pack(name, own_keys, answers, entry.now_ms)
            if avro_copies:
                topic, copies = AVRO_COPIES[name], avro_copies.of(name, answers)
                outputs[topic, partition] = publisher.pack(topic, own_keys, copies, entry.now_ms)
    if entry.dead_letters:
        most_bytes = publisher.value_bytes("dead-letters")
        places, letters = zip(*(dead_letter_record(letter, most_bytes) for letter in entry.dead_letters), strict=True)
        outputs["dead-letters", partition] = publisher.pack("dead-letters", places, letters, entry.now_ms)
    for home, at_ms, bundle in entry.forwards:
        outputs.setdefault(("forwarded", home), []).extend(publisher.pack("forwarded", [None], [bundle], at_ms))
    return outputs


async def publish(publisher: Publisher, outputs: Outputs) -> None:
    sends = [publisher.send(*place, batches) for place, batches in outputs.items()]
    await (sends[0] if len(sends) == 1 else asyncio.gather(*sends))


@dataclass
class Committer:
    """Commits one partition's batches. After any failure it is spent, and the partition is recovered afresh."""

    partition: int
    claim: Claim
    journal: JournalWriter
    publisher: Publisher
    rows: Mapping[str, CachedRows]
    seq: int
    token: str
    sealed: bool = False
    snapshot_ms: int = 0  # when this committer last wrote one
    avro_copies: AvroCopies | None = None
    changed_sales: dict[str, bytes | None] = field(default_factory=dict)  # committed, and not yet in the history

    async def commit(self, entry: Entry) -> None:
        """Make a batch's decisions durable, and publish them. This empties the entry."""
        entry.changes = {name: rows.pending for name, rows in self.rows.items() if rows.pending}
        head = Head(self.seq + 1, secrets.token_hex(8), self.token, dump_entry(entry), sealed=None)
        outputs = outputs_of(self.publisher, self.partition, entry, self.avro_copies)
        entry.events.clear()  # freed now, while they are in the CPU's cache
        entry.answers.clear()

        # 1. State, offsets and outbox go to Redis in one call, which fails if this worker was fenced.
        await self.claim.commit(head, entry.changes)
        self.seq, self.token, self.sealed = head.seq, head.token, False

        # 2. The journal. From here on the decisions stand, whatever happens to Redis.
        await self.journal.append(head.seq, head.token, head.outbox)
        for name in entry.changes:
            self.rows[name].mark_committed()
        self.changed_sales |= entry.changes.get("sales", {})

        # 3. Answers, dead letters and misrouted events. The next commit replaces the outbox, so it waits for this.
        await publish(self.publisher, outputs)

    def wants_snapshot(self, least_bytes: int, retention_ms: int | None, now_ms: int) -> bool:
        """Waiting for twice the state's size keeps snapshots to a third of the journal.

        A journal that Kafka expires gets one long before that can take the last, however little has happened.
        """
        if retention_ms is not None and now_ms - self.snapshot_ms > retention_ms / 3:
            return True
        return self.journal.bytes_since_base > max(least_bytes, 2 * sum(rows.size for rows in self.rows.values()))

    async def snapshot(self, now_ms: int) -> None:
        entry = Entry(now_ms, changes={name: dict(rows.committed) for name, rows in self.rows.items()})
        await self.journal.append(self.seq, self.token, dump_entry(entry), snapshot=True)
        self.sealed, self.snapshot_ms = False, now_ms

    async def seal(self) -> None:
        if not self.sealed:
            await self.claim.seal(self.token, self.journal.end)
            self.sealed = True
