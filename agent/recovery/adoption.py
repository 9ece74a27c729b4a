"""Making copied topics fit to go on from: the journal gets a snapshot that stands where it says, with new offsets."""

import secrets
from dataclasses import dataclass, field, replace

from sellthrough.agent.partition.commit import outputs_of, publish
from sellthrough.agent.recovery.continuation import missing_from_state, sign_of_another_history
from sellthrough.agent.recovery.data_loss import DataLost
from sellthrough.agent.recovery.takeover import seq_after_a_gap
from sellthrough.agent.settings import Servers
from sellthrough.errors import SellthroughError
from sellthrough.kafka import TopicPartition
from sellthrough.kafka.admin import Admin
from sellthrough.sale.times import rfc3339, wall_ms
from sellthrough.state.claim import Claim, Fenced, Head, read_head
from sellthrough.state.database import Database
from sellthrough.state.formats import PROGRESS, STORED_NAMES, Progress, dump_json, load_progress
from sellthrough.streams.entries import Entry, Tables, dump_entry, load_entry
from sellthrough.streams.inbox import SOURCES
from sellthrough.streams.journal import JournalWriter, Overtaken
from sellthrough.streams.journal_copy import CopiedState, read_copy
from sellthrough.streams.last_answers import last_answers, missing_from_journal
from sellthrough.streams.marks import find_mark, likely_first_unread, mark_of
from sellthrough.streams.publisher import Publisher
from sellthrough.streams.reader import Reader
from sellthrough.streams.topic_settings import describe_topics
from sellthrough.streams.topics import partition_count


@dataclass
class PartitionPlan:
    """What one partition is to go on from."""

    partition: int
    journal_end: int
    state: CopiedState | None = None  # None where there is nothing to go on from
    source: str = "the journal"
    now_ms: int = 0  # after every answer that the snapshot is to cover
    notes: list[str] = field(default_factory=list)
    losses: list[str] = field(default_factory=list)


@dataclass
class _Planner:
    """Only reads."""

    reader: Reader
    database: Database

    async def plan(self, partition: int) -> PartitionPlan:
        tp = self.reader.tp("journal", partition)
        span = (await self.reader.spans([tp]))[tp]
        journal = await read_copy(self.reader, tp, span)
        plan = PartitionPlan(partition, span.stop, journal.final_state())
        answers = await last_answers(self.reader, partition)
        await self._prefer_redis_if_ahead(plan)
        plan.now_ms = max([wall_ms(), *(answer.timestamp for answer in answers)])
        if plan.state is None:
            if span or answers:
                plan.losses.append(f"{tp.topic} holds no snapshot, and Redis no state")
            return plan
        if plan.source == "Redis":
            if plan.state.seq < journal.last_seq:
                plan.losses.append(f"{tp.topic} has a hole, and Redis is behind its end")
            elif unknown := missing_from_state(plan.state, answers):
                plan.losses.append(f"Redis is ahead of {tp.topic}, but {unknown[0].topic} has answers that both lack")
        elif journal.has_hole:
            plan.losses.append(f"{tp.topic} has a hole after commit {plan.state.seq}")
        elif unknown := await missing_from_journal(self.reader, tp, span, answers, journal.last_ms, any_offset=True):
            plan.losses.append(
                f"{tp.topic} ends at {rfc3339(journal.last_ms)}, but {unknown[0].topic} has later answers"
            )
        progress = load_progress(plan.state.tables["progress"][PROGRESS])
        for name in SOURCES:
            await self._translate(plan, progress, name)
        plan.state.tables["progress"][PROGRESS] = dump_json(progress)
        return plan

    async def _prefer_redis_if_ahead(self, plan: PartitionPlan) -> None:
        head = await read_head(self.database, plan.partition)
        if head is None or (plan.state and head.seq <= plan.state.seq):
            return
        in_redis = CopiedState(head.seq, await self._tables(plan.partition), head.outbox)
        if plan.state and (sign := sign_of_another_history(in_redis, plan.state)):
            plan.losses.append(
                f"Redis holds a state that does not follow from this journal: {sign}. It would be replaced; "
                "if it is not needed, give an empty --redis"
            )
        else:
            plan.state, plan.source = in_redis, "Redis"

    async def _tables(self, partition: int) -> Tables:
        return {
            name: {key: row async for rows in self.database.scan(partition, name) for key, row in rows.items()}
            for name in STORED_NAMES
        }

    async def _translate(self, plan: PartitionPlan, progress: Progress, name: str) -> None:
        tp = self.reader.tp(name, plan.partition)
        span = (await self.reader.spans([tp]))[tp]
        offset = progress.offsets[name] = await self._first_unanswered(plan, progress, name, tp, span)
        progress.marks.pop(name, None)
        if record := (await self.reader.last_records({tp: range(span.start, offset)})).get(tp):
            progress.marks[name] = mark_of(record)
        if offset < span.stop:
            plan.notes.append(f"{span.stop - offset:,} records of {tp.topic} are yet to be answered")

    async def _first_unanswered(
        self, plan: PartitionPlan, progress: Progress, name: str, tp: TopicPartition, span: range
    ) -> int:
        mark = progress.marks.get(name)
        if not span or (mark is None and progress.offsets[name] == 0):
            return span.start
        if mark is None:
            if progress.marks:  # the topic held nothing that had been read
                return span.start
            plan.losses.append(
                f"an earlier release wrote the state, which does not say where {tp.topic} was read to, so its "
                "unanswered records would be skipped"
            )
            return span.stop
        if (offset := await find_mark(self.reader, tp, span, mark)) is not None:
            return offset + 1
        offset = await likely_first_unread(self.reader, tp, span, mark)
        if name == "commands" and offset < span.stop:  # the only events that can take effect twice
            plan.losses.append(
                f"{tp.topic} lacks the record last read, so there is no telling which of its last "
                f"{span.stop - offset:,} commands were applied; they would be skipped"
            )
            return span.stop
        plan.notes.append(f"{tp.topic} lacks the record last read, so it is read from after {rfc3339(mark.at_ms)}")
        return offset


async def _carry_out(plan: PartitionPlan, state: CopiedState, database: Database, publisher: Publisher) -> None:
    """In an order that can be cut short anywhere and begun again."""
    if state.outbox:
        await publish(publisher, outputs_of(publisher, plan.partition, load_entry(state.outbox)))
    head = Head(seq_after_a_gap(wall_ms(), state.seq), secrets.token_hex(8), "", b"", None)
    journal = JournalWriter(publisher, plan.partition, plan.journal_end, None)
    snapshot = Entry(plan.now_ms, changes={name: dict(rows) for name, rows in state.tables.items()})
    await journal.append(head.seq, head.token, dump_entry(snapshot), snapshot=True)
    claim = Claim(database, plan.partition)
    await claim.take(load_progress(state.tables["progress"][PROGRESS]).partitions)
    await claim.replace(head, state.tables)
    await claim.seal(head.token, journal.end)


async def adopt(servers: Servers, accept_loss: bool, dry_run: bool, from_prefix: str | None) -> list[PartitionPlan]:
    """Nothing is written until every partition has been read. `from_prefix` is that of the original's keys in Redis."""
    cluster = servers.cluster
    count = await partition_count(cluster)
    async with Admin(cluster) as admin:
        if not dry_run and (hosts := (await admin.describe_group()).member_hosts):
            raise SellthroughError(
                f"the group {cluster.group} has workers, on {', '.join(sorted(set(hosts)))}; stop them, and wait "
                "until the session of any that died has timed out"
            )
    topics = await describe_topics(cluster)
    if missing := [
        cluster.topic(name) for name in (*SOURCES, "journal", "offers", "results") if name not in topics.topics
    ]:
        raise SellthroughError(
            f"the copy lacks {', '.join(missing)}; copy every topic under the prefix, even empty ones"
        )
    original = replace(servers, cluster=replace(cluster, prefix=from_prefix or cluster.prefix))
    async with (
        servers.database() as database,
        original.database() as old_database,
        Reader(cluster) as reader,
        Publisher(cluster) as publisher,
    ):
        await _check_prefix_in_redis(old_database, cluster.prefix, from_prefix)
        publisher.keep_within(topics.limits("max.message.bytes"))
        plans = [await _Planner(reader, old_database).plan(partition) for partition in range(count)]
        _refuse_unsound(plans, count, accept_loss)
        try:
            for plan in plans:
                if plan.state and not dry_run:
                    await _carry_out(plan, plan.state, database, publisher)
        except (Overtaken, Fenced):
            raise SellthroughError("something is still writing to the journal; stop it, and run this again") from None
    return plans


async def _check_prefix_in_redis(database: Database, prefix: str, from_prefix: str | None) -> None:
    """A mirror renames topics, as `pricing` to `old.pricing`, and Redis's keys stay as they were."""
    if from_prefix == prefix or await database.partitions():
        return
    others = await database.prefixes()
    if from_prefix:
        raise SellthroughError(f"Redis holds nothing under {from_prefix}; it has {', '.join(others[:20]) or 'none'}")
    for other in others:
        if prefix.endswith(f".{other}"):
            raise SellthroughError(
                f"Redis holds a state under the prefix {other}, which may be ahead of the copy; give "
                f"--from-prefix {other} to use it, or --from-prefix {prefix} to leave it aside"
            )


def _refuse_unsound(plans: list[PartitionPlan], count: int, accept_loss: bool) -> None:
    homes = {load_progress(plan.state.tables["progress"][PROGRESS]).partitions for plan in plans if plan.state}
    if max(homes, default=0) > count:
        raise SellthroughError(
            f"the copy has {count} partitions, and the original had {max(homes)}; keep each record's partition"
        )
    losses = [f"\n  partition {plan.partition}: {loss}" for plan in plans for loss in plan.losses]
    if losses and not accept_loss:
        raise DataLost(
            f"the copy is not whole, so nothing was changed:{''.join(losses)}\n"
            "Copy the rest, or give --accept-loss and then correct each sale's stock, or it can oversell"
        )
