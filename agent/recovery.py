"""Taking over a partition: make Redis agree with the journal, and finish the last owner's last commit.

| Redis, against the journal's last entry | what happened                          | what is done            |
|-----------------------------------------|----------------------------------------|-------------------------|
| the same                                | a hand-over, or a crash after step 2   | resend the outbox       |
| one commit ahead                        | a crash between steps 1 and 2          | journal it, then resend |
| empty, behind or on another branch      | wiped, rolled back or failed over      | rebuild it              |
| further ahead                           | the journal lost entries               | stop                    |
"""

import logging
import secrets
from collections.abc import Callable
from dataclasses import dataclass

from sellthrough.agent.commit import Committer, outputs_of, publish
from sellthrough.agent.connections import Connections
from sellthrough.agent.settings import WorkerSettings
from sellthrough.errors import SellthroughError
from sellthrough.sale.times import wall_ms
from sellthrough.state.claim import Claim, Head
from sellthrough.state.formats import PROGRESS, Progress, dump_json
from sellthrough.state.tables import PricingTables
from sellthrough.streams.entries import Entry, JournalHeader, Tables, apply_changes, load_entry
from sellthrough.streams.inbox import SOURCES
from sellthrough.streams.journal import JournalWriter, entries, last_entry_header
from sellthrough.streams.reader import Reader
from sellthrough.streams.topics import REPARTITION_REMEDY

log = logging.getLogger("sellthrough")


class DataLost(SellthroughError):
    """Carrying on would mean guessing, so the worker stops."""


@dataclass
class Recovery:
    settings: WorkerSettings
    partition: int
    connections: Connections
    tables: PricingTables
    reader: Reader
    on_step: Callable[[], None]  # called while a long rebuild makes progress
    rebuilt: bool = False

    async def run(self) -> Committer:
        """Leaves the partition loaded in the tables."""
        publisher, partitions = self.connections.publisher, self.connections.partition_count
        claim = Claim(self.connections.database, self.partition)
        head = await claim.take(partitions)
        tp = self.reader.tp("journal", self.partition)
        span = (await self.reader.spans([tp]))[tp]
        last_entry = await last_entry_header(self.reader, tp, span)
        journal = JournalWriter(publisher, self.partition, span.stop, last_entry)
        needs_snapshot = last_entry is None or last_entry.base < span.start

        if head and self._agrees(head, last_entry, span):
            pass
        elif head and last_entry and head.previous == last_entry.token and head.outbox:
            await journal.append(head.seq, head.token, head.outbox)
        elif last_entry and not needs_snapshot and not (head and self._has_seen_more(head, last_entry, span)):
            head = await self._rebuild(claim, last_entry, span)
        elif last_entry is None and span.start == 0 and (head is None or head.seq == 0):
            head = await self._begin(claim, seq=0)
        else:
            in_redis = f"commit {head.seq}" if head else "nothing"
            in_journal = f"ends at commit {last_entry.seq}" if last_entry else "holds no commit"
            self._lost(
                f"the journal cannot vouch for the state. Redis holds {in_redis}; {tp.topic} {in_journal} and "
                f"starts at offset {span.start}. Sales made in the gap would be forgotten. Restore the missing data"
            )
            # Homes drop bundles whose seq they have passed, so a restarted count must begin above any old one.
            seq = wall_ms() * 1_000
            head = Head(seq, head.token, "", head.outbox, None) if head else await self._begin(claim, seq)
            needs_snapshot = True

        rows = await self.tables.load(self.partition)
        await claim.check(head.token)  # the rows were read in many calls
        committer = Committer(self.partition, claim, journal, publisher, rows, head.seq, head.token)
        progress = self.tables.progress[self.partition, PROGRESS]
        if progress.partitions != partitions:
            raise SellthroughError(
                f"the topics have {partitions} partitions, but the state was written with {progress.partitions}. "
                + REPARTITION_REMEDY
            )
        if head.outbox:
            await publish(publisher, outputs_of(publisher, self.partition, load_entry(head.outbox)))
        if needs_snapshot:
            await committer.snapshot(wall_ms())
        await self._check_inputs(progress)
        if progress != self.tables.progress[self.partition, PROGRESS]:  # a loss is accepted once
            self.tables.progress[self.partition, PROGRESS] = progress
            await committer.commit(Entry(wall_ms()))
        await committer.seal()
        return committer

    @staticmethod
    def _agrees(head: Head, last_entry: JournalHeader | None, span: range) -> bool:
        """A sealed head also agrees with a journal that was emptied and has not grown since."""
        return head.token == last_entry.token if last_entry else head.sealed == span.stop

    @staticmethod
    def _has_seen_more(head: Head, last_entry: JournalHeader, span: range) -> bool:
        """Whether Redis knows of journal records that the journal no longer has."""
        return head.seq > last_entry.seq + 1 or (head.sealed or 0) > span.stop

    async def _rebuild(self, claim: Claim, last_entry: JournalHeader, span: range) -> Head:
        """Copy the recorded rows from the latest snapshot on. No policy runs, so a new release changes nothing."""
        tables: Tables = {}
        tp, outbox, seq = self.reader.tp("journal", self.partition), b"", None
        async for header, blob in entries(self.reader, tp, range(last_entry.base, last_entry.offset + 1)):
            if not header.snapshot and header.seq - 1 != seq:
                break
            apply_changes(tables, load_entry(blob).changes)
            outbox, seq = b"" if header.snapshot else blob, header.seq
            self.on_step()
        if seq != last_entry.seq:
            raise DataLost(f"partition {self.partition}: {tp.topic} has a hole after commit {seq}; restore the topic")
        head = Head(last_entry.seq, last_entry.token, "", outbox, None)
        await claim.replace(head, tables)
        self.rebuilt = True
        log.warning(
            "partition %d: rebuilt Redis from %d journal records, up to commit %d",
            self.partition,
            span.stop - last_entry.base,
            last_entry.seq,
        )
        return head

    async def _begin(self, claim: Claim, seq: int) -> Head:
        """A new partition reads its inputs from the start. One that lost everything must not answer them again."""
        spans = await self._input_spans()
        offsets = {name: span.stop if seq else span.start for name, span in spans.items()}
        progress = Progress(self.connections.partition_count, offsets)
        head = Head(seq, secrets.token_hex(8), "", b"", None)
        await claim.replace(head, {"progress": {PROGRESS: dump_json(progress)}})
        return head

    async def _input_spans(self) -> dict[str, range]:
        tps = {name: self.reader.tp(name, self.partition) for name in SOURCES}
        spans = await self.reader.spans(tps.values())
        return {name: spans[tp] for name, tp in tps.items()}

    async def _check_inputs(self, progress: Progress) -> None:
        for name, span in (await self._input_spans()).items():
            offset, topic = progress.offsets[name], self.reader.cluster.topic(name)
            if offset < span.start:
                self._lost(
                    f"{span.start - offset} records of {topic} (offsets {offset} to {span.start - 1}) were deleted "
                    "before they were read, and will never be answered. Raise the topic's retention"
                )
            elif offset > span.stop:
                self._lost(f"{topic} ends at offset {span.stop}, but was read up to {offset}. Restore the topic")
            else:
                continue
            progress.offsets[name] = span.start

    def _lost(self, what: str) -> None:
        if not self.settings.accept_loss:
            raise DataLost(
                f"partition {self.partition}: {what}, or start once with --accept-loss to carry on without it"
            )
        log.warning("partition %d: carrying on as --accept-loss asks: %s", self.partition, what)
