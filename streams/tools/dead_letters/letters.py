"""The dead letters, each once, and the groups into which their reasons fall."""

import hashlib
import re
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import msgspec

from sellthrough.errors import InvalidInput, shown
from sellthrough.sale.events import DeadLetter
from sellthrough.streams.reader import Reader
from sellthrough.streams.topics import partition_count

_read_letter = msgspec.json.Decoder(DeadLetter).decode
_REFUSED_VALUE = re.compile(r"(?<=, not ).*", re.DOTALL)
_QUOTED = re.compile(r"""(?<!\w)(['"])(?:\\.|(?!\1)[^\\])*+(?:\1|\\?$)""", re.DOTALL)  # a long value is cut short
_NUMBER = re.compile(r"(?<![\w-])-?\d+(?:[,.]\d+)*(?:[eE][+-]?\d+)?")


class Place(NamedTuple):
    """Where the unreadable record stands."""

    topic: str
    partition: int
    offset: int

    def __str__(self) -> str:
        return f"{self.topic}:{self.partition}:{self.offset}"

    @classmethod
    def parse(cls, text: str) -> "Place":
        if not (parts := re.fullmatch(r"([\w.-]+):(\d{1,9}):(\d{1,19})", text.strip(), re.ASCII)):
            raise InvalidInput(f"a place is TOPIC:PARTITION:OFFSET, such as pricing.purchases:0:17, not {shown(text)}")
        return cls(parts[1], int(parts[2]), int(parts[3]))


@lru_cache(maxsize=4_096)
def group_of(reason: str) -> tuple[str, str]:
    """A group's id, which is the same in every listing, and its reason without values.

    >>> group_of("the record is not UTF-8 text (at byte 17)")[1]
    'the record is not UTF-8 text (at byte N)'
    """
    general = _NUMBER.sub("N", _REFUSED_VALUE.sub("...", _QUOTED.sub("...", reason)))
    return hashlib.sha256(general.encode()).hexdigest()[:8], general


@dataclass(frozen=True, slots=True)
class Letter:
    place: Place
    at_ms: int  # when a worker read the record
    reason: str
    key: bytes | None
    value: bytes | None
    truncated: bool

    @property
    def group_id(self) -> str:
        return group_of(self.reason)[0]


@dataclass
class Group:
    id: str
    reason: str
    first_ms: int
    last_ms: int
    count: int = 0
    examples: list[Letter] = field(default_factory=list)


class Groups:
    """Counts letters by reason, and keeps the latest few of each."""

    def __init__(self, examples: int) -> None:
        self._examples = examples
        self._by_id: dict[str, Group] = {}

    def add(self, letter: Letter) -> None:
        group_id, reason = group_of(letter.reason)
        group = self._by_id.setdefault(group_id, Group(group_id, reason, letter.at_ms, letter.at_ms))
        group.count += 1
        group.first_ms, group.last_ms = min(group.first_ms, letter.at_ms), max(group.last_ms, letter.at_ms)
        group.examples.append(letter)
        if len(group.examples) > 2 * self._examples:
            self._keep_latest(group)

    def _keep_latest(self, group: Group) -> None:
        group.examples.sort(key=lambda letter: (letter.at_ms, letter.place))
        del group.examples[: max(0, len(group.examples) - self._examples)]

    def largest_first(self) -> list[Group]:
        for group in self._by_id.values():
            self._keep_latest(group)
        return sorted(self._by_id.values(), key=lambda group: (-group.count, group.reason))


async def read_letters(
    reader: Reader, advance: Callable[[float], None], warn: Callable[[str], None]
) -> AsyncIterator[Letter]:
    count = await partition_count(reader.cluster)
    spans = await reader.spans(reader.tp("dead-letters", partition) for partition in range(count))
    step, seen, foreign = 1 / max(1, sum(map(len, spans.values()))), set[int](), 0
    async for records in reader.read(spans):
        advance(len(records) * step)
        for record in records:
            try:
                letter = _read_letter(record.value or b"")
            except (msgspec.DecodeError, UnicodeDecodeError):
                foreign += 1
                continue
            place = Place(letter.topic, letter.partition, letter.offset)
            # After a move to another cluster, one place can have held two records.
            if (fingerprint := hash((place, letter.value and letter.value[:1_000]))) not in seen:
                seen.add(fingerprint)
                yield Letter(place, record.timestamp, letter.reason, letter.key, letter.value, letter.truncated)
    if foreign:
        warn(f"left out {foreign:,} records of the dead-letters topic that no worker wrote")
    if any(span.start for span in spans.values()):
        warn("retention has deleted older dead letters")
