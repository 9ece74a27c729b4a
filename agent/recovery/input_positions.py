"""Making sure that a partition's stored offsets still mean what they meant, before anything is read from them."""

from dataclasses import dataclass

from sellthrough.agent.recovery.data_loss import LossPolicy
from sellthrough.kafka import TopicPartition
from sellthrough.state.formats import Progress
from sellthrough.streams.inbox import SOURCES
from sellthrough.streams.marks import find_mark, likely_first_unread, mark_of
from sellthrough.streams.reader import Reader


@dataclass
class InputPositions:
    """One partition's inputs. The methods change the `Progress` that they are given."""

    reader: Reader
    tps: dict[str, TopicPartition]
    spans: dict[str, range]
    losses: LossPolicy

    @classmethod
    async def look_up(cls, reader: Reader, losses: LossPolicy) -> "InputPositions":
        tps = {name: reader.tp(name, losses.partition) for name in SOURCES}
        spans = await reader.spans(tps.values())
        return cls(reader, tps, {name: spans[tp] for name, tp in tps.items()}, losses)

    def first_offsets(self, was_answered: bool) -> dict[str, int]:
        """For a partition with no state. What may have had an answer must not get a second one."""
        for name, span in self.spans.items():
            if span and was_answered:
                self.losses.note(f"skipping the {len(span):,} records of {self.tps[name].topic}, answered or not")
        return {name: span.stop if was_answered else span.start for name, span in self.spans.items()}

    async def check(self, progress: Progress) -> None:
        await self._check_marks(progress)
        for name, span in self.spans.items():
            offset, topic = progress.offsets[name], self.tps[name].topic
            if offset < span.start:
                self.losses.lost(
                    f"{span.start - offset} records of {topic} (offsets {offset} to {span.start - 1}) were deleted "
                    "before they were read, and will never be answered. Raise the topic's retention"
                )
                progress.offsets[name] = span.start
            elif offset > span.stop:
                self.losses.lost(
                    f"{topic} ends at offset {span.stop}, but was read up to {offset}. For a copy run "
                    "`sellthrough adopt`; otherwise restore the topic"
                )
                await self._read_what_is_newer(progress, name)
        await self._add_missing_marks(progress)

    async def _check_marks(self, progress: Progress) -> None:
        marks = progress.marks
        standing = await self.reader.records_at(
            {self.tps[name]: mark.offset for name, mark in marks.items() if mark.offset in self.spans[name]}
        )
        for name, mark in list(marks.items()):
            tp, span = self.tps[name], self.spans[name]
            if mark.offset < span.start or (tp in standing and mark_of(standing[tp]).checksum == mark.checksum):
                continue
            if (offset := await find_mark(self.reader, tp, span, mark)) is not None:
                raise self.losses.copied(tp.topic, f"the record last read at {mark.offset} stands at {offset}")
            if progress.offsets[name] <= span.stop:
                self.losses.lost(
                    f"{tp.topic} holds another record at offset {mark.offset} than was read there, so it was made "
                    "anew or copied. For a copy run `sellthrough adopt`; otherwise restore the topic"
                )
                await self._read_what_is_newer(progress, name)

    async def find_again(self, progress: Progress, has_answers: bool) -> None:
        """For state that has lost its journal, and so may belong to other topics than these."""
        for name, span in self.spans.items():
            mark = progress.marks.get(name)
            if mark and (offset := await find_mark(self.reader, self.tps[name], span, mark)) is not None:
                self._read_from(progress, name, offset + 1)
            elif not has_answers:
                self._read_from(progress, name, span.start)
            elif mark and mark.offset >= span.start:
                await self._read_what_is_newer(progress, name)
            elif offset := progress.offsets[name]:
                self.losses.note(f"{self.tps[name].topic} is taken to be answered up to offset {offset}")

    async def _read_what_is_newer(self, progress: Progress, name: str) -> None:
        """Than the record last read, which is gone. Reading older ones again could apply a command twice."""
        mark, span = progress.marks.get(name), self.spans[name]
        offset = await likely_first_unread(self.reader, self.tps[name], span, mark) if mark else span.start
        self._read_from(progress, name, offset)

    def _read_from(self, progress: Progress, name: str, offset: int) -> None:
        if offset != progress.offsets[name]:
            self.losses.note(f"reading {self.tps[name].topic} from offset {offset}, not {progress.offsets[name]}")
        progress.offsets[name] = offset
        progress.marks.pop(name, None)

    async def _add_missing_marks(self, progress: Progress) -> None:
        names = {tp: name for name, tp in self.tps.items() if name not in progress.marks}
        already_read = {tp: range(self.spans[name].start, progress.offsets[name]) for tp, name in names.items()}
        for tp, record in (await self.reader.last_records(already_read)).items():
            progress.marks[names[tp]] = mark_of(record)
