"""The one way a decision leaves a worker: into Redis, then the journal, and only then to the outside."""

import asyncio
import secrets
from collections.abc import Mapping
from dataclasses import dataclass

from sellthrough.events import Arrival
from state.claim import Claim, Head
from state.tables import Rows
from streams.entries import Entry, dump_entry
from streams.journal import JournalWriter
from streams.publisher import Publisher


async def publish(publisher: Publisher, partition: int, entry: Entry) -> None:
    """Send a journaled entry's outputs. Doing it again sends the same bytes."""
    offers: list[tuple[bytes | None, bytes]] = []
    results: list[tuple[bytes | None, bytes]] = []
    for event, answer in zip(entry.events, entry.answers, strict=True):
        (offers if type(event) is Arrival else results).append((event.product_id.encode(), answer))
    letters: list[tuple[bytes | None, bytes]] = [(None, letter) for letter in entry.dead_letters]
    outputs = {"offers": offers, "results": results, "dead-letters": letters}
    sends = [publisher.send(name, partition, records, entry.now_ms) for name, records in outputs.items() if records]
    forwards: dict[int, tuple[int, list[tuple[bytes | None, bytes]]]] = {}
    for home, at_ms, bundle in entry.forwards:
        forwards.setdefault(home, (at_ms, []))[1].append((None, bundle))
    sends += [publisher.send("forwarded", home, records, at_ms) for home, (at_ms, records) in forwards.items()]
    if len(sends) == 1:
        await sends[0]
    else:
        await asyncio.gather(*sends)


@dataclass
class Committer:
    """After any failure it is spent, and the partition is recovered afresh."""

    partition: int
    claim: Claim
    journal: JournalWriter
    publisher: Publisher
    rows: Mapping[str, Rows]
    seq: int
    token: str
    sealed: bool = False

    async def commit(self, entry: Entry) -> None:
        entry.changes = {name: rows.pending for name, rows in self.rows.items() if rows.pending}
        head = Head(self.seq + 1, secrets.token_hex(8), self.token, dump_entry(entry), sealed=None)

        # 1. State, offsets and outbox go to Redis in one call, which fails if this worker was fenced.
        await self.claim.commit(head, entry.changes)
        self.seq, self.token, self.sealed = head.seq, head.token, False

        # 2. The journal. From here on the decisions stand, whatever happens to Redis.
        await self.journal.append(head.seq, head.token, head.outbox)
        for rows in self.rows.values():
            rows.settle()

        # 3. Offers, results, dead letters and strays. The next commit replaces the outbox, so it waits for this.
        await publish(self.publisher, self.partition, entry)

    def wants_snapshot(self, least_bytes: int) -> bool:
        """Waiting for twice the state's size keeps snapshots to a third of the journal."""
        return self.journal.bytes_since_base > max(least_bytes, 2 * sum(rows.size for rows in self.rows.values()))

    async def snapshot(self, now_ms: int) -> None:
        entry = Entry(now_ms, changes={name: dict(rows.committed) for name, rows in self.rows.items()})
        await self.journal.append(self.seq, self.token, dump_entry(entry), snapshot=True)
        self.sealed = False

    async def seal(self) -> None:
        if not self.sealed:
            await self.claim.seal(self.token, self.journal.end)
            self.sealed = True
