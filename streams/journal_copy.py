"""Reading a journal that was copied from another cluster, where no record need stand at the offset it names.

The order still tells which records counted. A record that lost its place to another comes after the winner and names
no later offset, and so does a copier's repeat. A record that lost its place to one of those is followed by the
same commit, or by another with its number, which replaces it.
"""

from dataclasses import dataclass

from sellthrough.kafka import TopicPartition
from sellthrough.streams.entries import JournalHeader, Tables, apply_changes, load_entry
from sellthrough.streams.journal import header_of
from sellthrough.streams.reader import Reader


@dataclass
class CopiedState:
    """A partition's rows after the last commit that the copy holds."""

    seq: int
    tables: Tables
    outbox: bytes  # that commit's entry, which may not have been published


class CopiedJournal:
    """Give it the records in order."""

    def __init__(self) -> None:
        self._latest = (-1, -1)  # commit and named offset
        self._parts: list[bytes] = []
        self._token = ""
        self._state: CopiedState | None = None  # whose tables lack the changes in its outbox
        self._last_entry = b""
        self.last_seq = -1  # of a whole entry, even one after a hole
        self.has_hole = False  # since the last snapshot

    @property
    def last_ms(self) -> int:
        return load_entry(self._last_entry).now_ms

    def add(self, header: JournalHeader, value: bytes) -> None:
        if (header.seq, header.offset) <= self._latest:
            return
        self._latest = header.seq, header.offset
        if header.part == 0:
            self._parts, self._token = [], header.token
        if (header.part, header.token) == (len(self._parts), self._token):
            self._parts.append(value)
            if len(self._parts) == header.parts:
                self._add_entry(header, b"".join(self._parts))

    def _add_entry(self, header: JournalHeader, blob: bytes) -> None:
        state, self._last_entry, self.last_seq = self._state, blob, header.seq
        if header.snapshot:
            self._state, self.has_hole = CopiedState(header.seq, {}, b""), False
            apply_changes(self._state.tables, load_entry(blob).changes)
        elif state and state.outbox and header.seq == state.seq:
            state.outbox = blob
        elif state and header.seq == state.seq + 1:
            self._apply_outbox(state)
            state.seq, state.outbox = header.seq, blob
        else:
            self.has_hole = True

    @staticmethod
    def _apply_outbox(state: CopiedState) -> None:
        if state.outbox:
            apply_changes(state.tables, load_entry(state.outbox).changes)

    def final_state(self) -> CopiedState | None:
        if self._state:
            self._apply_outbox(self._state)
        return self._state


async def read_copy(reader: Reader, tp: TopicPartition, span: range) -> CopiedJournal:
    journal = CopiedJournal()
    async for records in reader.read({tp: span}):
        for record in records:
            if header := header_of(record):
                journal.add(header, record.value)
    return journal
