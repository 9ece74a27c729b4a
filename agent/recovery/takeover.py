"""Taking over a partition: make Redis agree with the journal, and finish the last owner's last commit.

`decide` says what to do, and `Recovery` does it. That also stops if the journal or an input is a copy with other
offsets, or if an answer was given that neither Redis nor the journal knows.
"""

import asyncio
import logging
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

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


class Outcome(Enum):
    RESEND = "Redis is at the journal's last entry: a hand-over, or a crash after step 2 of a commit"
    JOURNAL_AND_RESEND = "Redis is one commit ahead: a crash between steps 1 and 2"
    REBUILD = "Redis is empty, behind or on another branch: it was wiped, rolled back or failed over"
    BEGIN = "nothing was ever committed"
    GAP = "the journal has lost entries"


def decide(head: Head | None, last_entry: JournalHeader | None, span: range, was_answered: bool) -> Outcome:
    """From Redis's last commit, the journal's last whole entry and its offsets, and whether any answer is out."""
    if last_entry is None:
        if head and head.sealed == span.stop:  # the journal was emptied, and has not grown since
            return Outcome.RESEND
        is_new = span.start == 0 and not (head and head.seq) and not was_answered
        return Outcome.BEGIN if is_new else Outcome.GAP
    if head and head.previous == last_entry.token and head.outbox:
        return Outcome.JOURNAL_AND_RESEND
    if head and head.token == last_entry.token:
        return Outcome.RESEND
    redis_knows_more = head and (head.seq > last_entry.seq + 1 or (head.sealed or 0) > span.stop)
    return Outcome.GAP if redis_knows_more or last_entry.base < span.start else Outcome.REBUILD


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
        outcome = decide(head, last_entry, span, bool(answers))
        has_lost_journal = outcome is Outcome.GAP and head is not None
        if outcome is Outcome.GAP:
            seq = self._accept_gap(head, last_entry, span)
            head = Head(seq, head.token, "", head.outbox, None) if head else None
            head = head or await self._begin(claim, seq, inputs.first_offsets(bool(answers)))
        elif outcome is Outcome.BEGIN:
            head = await self._begin(claim, 0, inputs.first_offsets(was_answered=False))
        elif head and outcome is Outcome.JOURNAL_AND_RESEND:
            await self._check_answers(answers, last_entry, span, load_entry(head.outbox))
            await journal.append(head.seq, head.token, head.outbox)
        else:
            await self._check_answers(answers, last_entry, span)
            if last_entry and outcome is Outcome.REBUILD:
                head = await self._rebuild(claim, last_entry, span)
        assert head is not None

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
        if outcome is Outcome.GAP or last_entry is None or last_entry.base < span.start:
            await committer.snapshot(self.clock.now_ms())
        if progress != self.tables.progress[self.partition, PROGRESS] or self._has_forgotten:  # accepted once
            self.tables.progress[self.partition, PROGRESS] = progress
            await committer.commit(Entry(max([self.clock.now_ms(), *(answer.timestamp for answer in answers)])))
        await committer.seal()
        return committer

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

    def _accept_gap(self, head: Head | None, last_entry: JournalHeader | None, span: range) -> int:
        """Returns the seq to carry on from, if --accept-loss allows that."""
        in_redis = f"commit {head.seq}" if head else "nothing"
        in_journal = f"ends at commit {last_entry.seq}" if last_entry else "holds no commit"
        self.losses.lost(
            f"the journal cannot vouch for the state. Redis holds {in_redis}; {self.reader.cluster.topic('journal')} "
            f"{in_journal} and starts at offset {span.start}, but commits were made that it lacks. Sales made in the "
            "gap would be forgotten. If the topics are copies, run `sellthrough adopt`; "
            "otherwise restore the missing data"
        )
        return seq_after_a_gap(self.clock.now_ms(), max((it.seq for it in (head, last_entry) if it), default=0))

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
        count = span.stop - last_entry.base
        log.warning("partition %d: rebuilt Redis from %d journal records, up to commit %d", self.partition, count, seq)
        return head

    async def _begin(self, claim: Claim, seq: int, offsets: dict[str, int]) -> Head:
        head = Head(seq, secrets.token_hex(8), "", b"", None)
        await claim.replace(head, {"progress": {PROGRESS: dump_json(Progress(self.connections.homes, offsets))}})
        return head
