"""The rows of the four tables. The journal carries the same bytes, so a rebuild only copies them.

| table    | key           | value                                                      |
|----------|---------------|------------------------------------------------------------|
| sales    | product id    | its `Ledger`, as JSON                                      |
| tickets  | `SEQ:KEEP_MS` | the tickets that batch SEQ changed, needed until KEEP_MS   |
| waiting  | `SEQ:N`       | an event held back for one that may still be on its way    |
| progress | `progress`    | the partition's `Progress`, as JSON                        |
"""

import msgspec

from sellthrough.events import Event
from sellthrough.ledger import Ledger
from sellthrough.packing import pack, unpack
from sellthrough.tickets import Ticket

VERSION = 1
TABLES = ("sales", "tickets", "waiting", "progress")
PROGRESS = "progress"


class Progress(msgspec.Struct):
    partitions: int
    offsets: dict[str, int]  # the next record to read from each source
    horizon_ms: int = 0
    bundles: dict[int, tuple[int, int]] = msgspec.field(default_factory=dict)  # the latest taken from each origin
    dead_letters: int = 0
    forwarded: int = 0
    unknown_products: int = 0
    unknown_offers: int = 0


class Waiting(msgspec.Struct):
    event: Event
    at_ms: int
    read_ms: int


dump_json = msgspec.json.Encoder().encode
dump_waiting = msgspec.msgpack.Encoder().encode
load_ledger = msgspec.json.Decoder(Ledger).decode
load_progress = msgspec.json.Decoder(Progress).decode
load_waiting = msgspec.msgpack.Decoder(Waiting).decode
_tickets = msgspec.msgpack.Decoder(list[Ticket]).decode


def dump_tickets(tickets: list[Ticket]) -> bytes:
    return pack(msgspec.msgpack.encode(tickets))


def load_tickets(row: bytes) -> list[Ticket]:
    return _tickets(unpack(row))


def row_key(seq: int, number: int) -> str:
    return f"{seq}:{number}"


def split_key(key: str) -> tuple[int, int]:
    seq, _, number = key.partition(":")
    return int(seq), int(number)
