"""The rows of the four tables. The journal carries the same bytes, so a rebuild only copies them.

| table    | key           | value                                                      |
|----------|---------------|------------------------------------------------------------|
| sales    | product id    | its `Ledger`, as JSON                                      |
| tickets  | `SEQ:KEEP_MS` | the tickets that batch SEQ changed, needed until KEEP_MS   |
| waiting  | `SEQ:N`       | an event held back for one that may still be on its way    |
| progress | `progress`    | the partition's `Progress`, as JSON                        |
"""

import msgspec

from sellthrough.compression import pack, unpack
from sellthrough.sale.events import Event
from sellthrough.sale.offers import OfferState
from sellthrough.sale.stored import StoredLedger

VERSION = 1
TABLES = ("sales", "tickets", "waiting", "progress")
PROGRESS = "progress"


class Progress(msgspec.Struct):
    partitions: int
    offsets: dict[str, int]  # the next record to read from each source
    watermark_ms: int = msgspec.field(default=0, name="horizon_ms")
    bundles: dict[int, tuple[int, int]] = msgspec.field(default_factory=dict)  # the latest taken from each origin
    dead_letters: int = 0
    forwarded: int = 0
    unknown_products: int = 0
    unknown_offers: int = 0


class EarlyEvent(msgspec.Struct):
    event: Event
    at_ms: int
    read_ms: int


dump_json = msgspec.json.Encoder().encode
dump_early_event = msgspec.msgpack.Encoder().encode
load_ledger = msgspec.json.Decoder(StoredLedger).decode
load_progress = msgspec.json.Decoder(Progress).decode
load_early_event = msgspec.msgpack.Decoder(EarlyEvent).decode
_tickets = msgspec.msgpack.Decoder(list[OfferState]).decode


def dump_offers(tickets: list[OfferState]) -> bytes:
    return pack(msgspec.msgpack.encode(tickets))


def load_offers(row: bytes) -> list[OfferState]:
    return _tickets(unpack(row))


def row_key(seq: int, number: int) -> str:
    return f"{seq}:{number}"


def split_key(key: str) -> tuple[int, int]:
    seq, _, number = key.partition(":")
    return int(seq), int(number)
