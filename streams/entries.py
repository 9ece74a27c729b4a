"""The stored formats on the worker's own topics: journal entries, and bundles of forwarded events."""

import msgspec

from sellthrough.compression import compress, decompress
from sellthrough.errors import InvalidInput, SellthroughError
from sellthrough.sale.events import Arrival, Event

VERSION = 3  # earlier formats lack only fields that have defaults
HEADER = "sellthrough"

Changes = dict[str, dict[str, bytes | None]]  # table, key, new value or None to delete
Tables = dict[str, dict[str, bytes]]


class JournalHeader(msgspec.Struct, frozen=True):
    """The JSON header of a journal record. An entry too large for one record is split into parts."""

    version: int
    offset: int  # where the writer meant it to land; anywhere else it is void
    seq: int
    token: str
    snapshot: bool
    base: int  # the offset of the latest snapshot, where a rebuild starts
    bytes_since_base: int
    part: int = 0
    parts: int = 1


class Entry(msgspec.Struct):
    """One batch: what was applied, what was decided, and how the tables changed.

    `events`, `timestamps` and `answers` run in parallel. A snapshot has only `changes`, and they are every row.
    """

    now_ms: int
    events: list[Event] = msgspec.field(default_factory=list)
    timestamps: list[int] = msgspec.field(default_factory=list, name="stamps")
    answers: list[bytes] = msgspec.field(default_factory=list)  # exactly as published
    watermark_ms: int | None = msgspec.field(default=None, name="horizon_ms")  # advanced to after the events
    dead_letters: list[bytes] = msgspec.field(default_factory=list)
    forwards: list[tuple[int, int, bytes]] = msgspec.field(default_factory=list)  # partition, timestamp, bundle
    changes: Changes = msgspec.field(default_factory=dict)
    revisions: dict[str, int] = msgspec.field(default_factory=dict)  # of what made the decisions
    rewound: bool = False  # it has no events, and brought future times back to `now_ms` and its watermark

    def are_arrivals(self) -> list[bool]:
        return [type(event) is Arrival for event in self.events]


class Bundle(msgspec.Struct):
    """One batch's misrouted events that share a home. `(seq, part)` only rises, so the home can drop repeats."""

    version: int
    origin: int
    seq: int
    part: int
    events: list[Event]
    timestamps: list[int] = msgspec.field(name="stamps")


def apply_changes(tables: Tables, changes: Changes) -> None:
    for name, changed in changes.items():
        rows = tables.setdefault(name, {})
        for key, value in changed.items():
            if value is None:
                rows.pop(key, None)
            else:
                rows[key] = value


def check_version(what: str, version: int) -> None:
    if version > VERSION:
        raise SellthroughError(
            f"{what} has format {version}, and this release reads up to {VERSION}; upgrade sellthrough"
        )


_encode = msgspec.msgpack.Encoder().encode
_entry = msgspec.msgpack.Decoder(Entry).decode
_bundle = msgspec.msgpack.Decoder(Bundle).decode


def dump_entry(entry: Entry) -> bytes:
    return compress(_encode(entry))


def load_entry(blob: bytes) -> Entry:
    return _entry(decompress(blob))


def dump_bundle(bundle: Bundle) -> bytes:
    return _encode(bundle)


def load_bundle(blob: bytes) -> Bundle:
    try:
        bundle = _bundle(blob)
    except (msgspec.DecodeError, UnicodeDecodeError):
        raise InvalidInput("only workers may write to this topic") from None
    check_version("a forwarded record", bundle.version)
    return bundle
