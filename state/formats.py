"""The rows of the tables. The journal carries the same bytes, so a rebuild only copies them.

| table           | stored as         | key           | value                                                   |
|-----------------|-------------------|---------------|---------------------------------------------------------|
| sales           | `sales`           | product id    | its `Ledger`, as JSON                                   |
| offers          | `tickets`         | `SEQ:KEEP_MS` | offers that batch SEQ changed; it can go after KEEP_MS  |
| early_events    | `waiting`         | `SEQ:N`       | an event held back for one that may still be on its way |
| progress        | `progress`        | `progress`    | the partition's `Progress`, as JSON                     |
| forgotten_sales | `forgotten_sales` | product id    | the number and the end of its last sale, as JSON        |
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import msgspec

from sellthrough.sale.events import Event
from sellthrough.sale.ledger import ForgottenSale
from sellthrough.sale.stored import load_ledger as load_ledger

VERSION = 3  # `sale/stored.py` brings earlier rows up to date as they are loaded
FIRST_TABLES = 4  # those that every format has
PROGRESS = "progress"


class Mark(NamedTuple):
    """The last record that was read from an input, by which it is known again in a copy of the topic."""

    offset: int
    at_ms: int
    checksum: int  # CRC-32 of its key and value


class Progress(msgspec.Struct, forbid_unknown_fields=True):
    """How far a partition has read, and what it has counted beside its sales."""

    partitions: int  # that products have their homes on; the topics may have been given more since
    offsets: dict[str, int]  # the next record to read from each source
    watermark_ms: int = msgspec.field(default=0, name="horizon_ms")
    bundles: dict[int, tuple[int, int]] = msgspec.field(default_factory=dict)  # the latest taken from each origin
    dead_letters: int = 0
    forwarded: int = 0
    unknown_products: int = 0
    unknown_offers: int = 0
    marks: dict[str, Mark] = msgspec.field(default_factory=dict)  # by source; earlier releases leave them out
    purchases_with_ignored_fields: int = 0


class EarlyEvent(msgspec.Struct):
    """An event that was read before the one that it depends on."""

    event: Event
    at_ms: int
    read_ms: int


dump_json = msgspec.json.Encoder().encode
load_progress = msgspec.json.Decoder(Progress).decode


class TableFormat(NamedTuple):
    stored_name: str  # in Redis keys and journal entries
    dump: Callable[[Any], bytes]
    load: Callable[[bytes], Any]
    help: str


FORMATS = {
    "sales": TableFormat("sales", dump_json, load_ledger, "Each sale's terms, stock and statistics."),
    "offers": TableFormat("tickets", bytes, bytes, "The offers that are remembered, in compressed blocks."),
    "early_events": TableFormat(
        "waiting", msgspec.msgpack.encode, msgspec.msgpack.Decoder(EarlyEvent).decode, "Events that wait for another."
    ),
    "progress": TableFormat("progress", dump_json, load_progress, "Each partition's offsets and watermark."),
    "forgotten_sales": TableFormat(
        "forgotten_sales", dump_json, msgspec.json.Decoder(ForgottenSale).decode, "Each product's last sale, once over."
    ),
}
STORED_NAMES = tuple(table_format.stored_name for table_format in FORMATS.values())


def row_key(seq: int, number: int) -> str:
    return f"{seq}:{number}"


def split_key(key: str) -> tuple[int, int]:
    seq, _, number = key.partition(":")
    return int(seq), int(number)
