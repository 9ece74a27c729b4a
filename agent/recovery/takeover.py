"""Taking over a partition: make Redis agree with the journal, and finish the last owner's last commit.

| Redis, against the journal's last entry | what happened                          | what is done            |
|-----------------------------------------|----------------------------------------|-------------------------|
| the same                                | a hand-over, or a crash after step 2   | resend the outbox       |
| one commit ahead                        | a crash between steps 1 and 2          | journal it, then resend |
| empty, behind or on another branch      | wiped, rolled back or failed over      | rebuild it              |
| further ahead                           | the journal lost entries               | stop                    |

It also stops if the journal or an input is a copy with other offsets, or an answer was given that neither knows.
"""

import asyncio
import logging
import secrets
from collections.abc import Callable
from dataclasses import dataclass

from sellthrough.agent.clock import Clock
from sellthrough.agent.partition.commit import Committer, outputs_of, publish
from sellthrough.agent.recovery.continuation import COMMITS_IN_A_GAP
from sellthrough.agent.recovery.data_loss import DataLost, LossPolicy
from sellthrough.agent.recovery.input_positions import InputPositions
from sellthrough.agent.services.connections import Connections
from sellthrough.state.claim import Claim, Head
from sellthrough.state.formats import PROGRESS, Progress, dump_json
from sellthrough.state.tables import PricingTables
from sellthrough.streams.entries import Entry, JournalHeader, Tables, apply_changes, load_entry
from sellthrough.streams.journal import JournalWriter, entries, entry_at, read_end
from sellthrough.streams.last_answers import Answers, last_answers, missing_from_journal
from sellthrough.streams.reader import Reader

log = logging.getLogger("sellthrough")


def seq_after_a_gap(now_ms: int, known_seq: int) -> int:
    """Homes drop bundles whose seq they have passed, so a count that starts again must begin above any old one.

    `known_seq` is the higher only where it was itself begun by a clock that was ahead.
    """
    return max(now_ms * 1_000, known_seq + 2 * COMMITS_IN_A_GAP)


@dataclass
class Recovery:
    partition: int
    connections: Connections
    tables: PricingTables
    reader: Reader
    losses: LossPolicy
    clock: Clock
    on_step: Callable[[], None]  # called while a long rebuild makes progress
    rebuilt: bool = False
    _has_forgotten: bool = False  # answers, by leave of --accept-loss

    async def run(self) -> Committer:
        """Leaves the partition loaded in the tables."""
        publisher, copies = self.connections.publisher, self.connections.avro_copies
        claim = Claim(self.connections.database, self.partition)
        head = await claim.take(self.connections.homes)
        # Before the journal's end is looked up, so that an honest journal holds them whoever else is writing.
        answers = await last_answers(self.reader, self.partition)
        tp = self.reader.tp("journal", self.partition)
        spans, inputs = await asyncio.gather(self.reader.spans([tp]), InputPositions.look_up(self.reader, self.losses))
        span = spans[tp]
        journal_end = await read_end(self.reader, tp, span)
        if sign := journal_end.sign_of_copying(span):
            raise self.losses.copied(tp.topic, sign)
        last_entry = journal_end.last_entry
        journal = JournalWriter(publisher, self.partition, span.stop, last_entry)
        needs_snapshot, has_lost_journal = last_entry is None or last_entry.base < span.start, False

        if head and last_entry and head.previous == last_entry.token and head.outbox:
            await self._check_answers(answers, last_entry, span, load_entry(head.outbox))
            await journal.append(head.seq, head.token, head.outbox)
        elif head and self._agrees(head, last_entry, span):
            await self._check_answers(answers, last_entry, span)
        elif last_entry and not needs_snapshot and not (head and self._has_seen_more(head, last_entry, span)):
            await self._check_answers(answers, last_entry, span)
            head = await self._rebuild(claim, last_entry, span)
        elif last_entry is None and span.start == 0 and (head is None or head.seq == 0) and not answers:
            head = await self._begin(claim, 0, inputs.first_offsets(was_answered=False))
        else:
            self._report_gap(head, last_entry, span)
            needs_snapshot, has_lost_journal = True, head is not None
            seq = seq_after_a_gap(self.clock.now_ms(), max((it.seq for it in (head, last_entry) if it), default=0))
            head = await self._carry_on(claim, head, seq, inputs, was_answered=bool(answers))

        rows = await self.tables.load(self.partition)
        await claim.check(head.token)  # the rows were read in many calls
        committer = Committer(self.partition, claim, journal, publisher, rows, head.seq, head.token, avro_copies=copies)
        progress = self.tables.progress[self.partition, PROGRESS]
        if progress.partitions != self.connections.homes:
            raise DataLost(
                f"partition {self.partition} was written with {progress.partitions} partitions, and the rest of the "
                f"state with {self.connections.homes}; check that --redis and --kafka belong together"
            )
        if has_lost_journal:
            await inputs.find_again(progress, has_answers=bool(answers))
        await inputs.check(progress)
        if head.outbox:
            await publish(publisher, outputs_of(publisher, self.partition, load_entry(head.outbox), copies))
        if needs_snapshot:
            await committer.snapshot(self.clock.now_ms())
        if progress != self.tables.progress[self.partition, PROGRESS] or self._has_forgotten:  # accepted once
            self.tables.progress[self.partition, PROGRESS] = progress
            await committer.commit(Entry(max([self.clock.now_ms(), *(answer.timestamp for answer in answers)])))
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

    async def _check_answers(
        self, answers: Answers, last_entry: JournalHeader | None, span: range, outbox: Entry | None = None
    ) -> None:
        tp = self.reader.tp("journal", self.partition)
        if span.start:  # an answer stamped in the future may be from any commit, such as one that was trimmed
            answers = [answer for answer in answers if not self.clock.is_in_future(answer.timestamp)]
        if outbox:
            answers = [answer for answer in answers if answer.value not in outbox.answers]
        entry = await entry_at(self.reader, tp, last_entry) if answers and last_entry else None
        if entry and (unknown := await missing_from_journal(self.reader, tp, span, answers, entry.now_ms)):
            self.losses.lost(
                f"{unknown[0].topic} holds an answer, at offset {unknown[0].offset}, from after the last commit in "
                f"{tp.topic}. Sales made since would be forgotten. If the topics are copies, run `sellthrough adopt`; "
                "otherwise restore the journal's end"
            )
            self._has_forgotten = True

    def _report_gap(self, head: Head | None, last_entry: JournalHeader | None, span: range) -> None:
        in_redis = f"commit {head.seq}" if head else "nothing"
        in_journal = f"ends at commit {last_entry.seq}" if last_entry else "holds no commit"
        self.losses.lost(
            f"the journal cannot vouch for the state. Redis holds {in_redis}; {self.reader.cluster.topic('journal')} "
            f"{in_journal} and starts at offset {span.start}, but commits were made that it lacks. Sales made in the "
            "gap would be forgotten. If the topics are copies, run `sellthrough adopt`; "
            "otherwise restore the missing data"
        )

    async def _carry_on(
        self, claim: Claim, head: Head | None, seq: int, inputs: InputPositions, was_answered: bool
    ) -> Head:
        """With what Redis has, or else with nothing."""
        if head:
            return Head(seq, head.token, "", head.outbox, None)
        return await self._begin(claim, seq, inputs.first_offsets(was_answered))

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

    async def _begin(self, claim: Claim, seq: int, offsets: dict[str, int]) -> Head:
        head = Head(seq, secrets.token_hex(8), "", b"", None)
        await claim.replace(head, {"progress": {PROGRESS: dump_json(Progress(self.connections.homes, offsets))}})
        return head
