"""Input records, from bytes to events.

A well-formed record takes one call into msgspec. Anything else is read again field by field, which
accepts the ordinary variations (a BOM, integer ids, nulls) and otherwise names what is wrong. A record in a
schema registry's frame is read by its schema's reader, and then checked field by field in the same way.
"""

import json
import re
from collections.abc import Callable, Container, Mapping
from decimal import Decimal
from operator import attrgetter
from typing import Any, Generic, TypeVar, cast, get_args

import msgspec

from sellthrough.errors import InvalidInput, shown
from sellthrough.sale import fields, limits
from sellthrough.sale.events import Arrival, Command, CommandAction, Purchase, PurchaseAction
from sellthrough.sale.terms.plain_values import plain_terms
from sellthrough.sale.terms.reading import TERM_NAMES

E = TypeVar("E")
PayloadReader = Callable[[bytes], dict[str, Any]]  # from what follows a frame to its fields; raises InvalidInput
FRAME_BYTES = 5  # a zero, and the schema's id
_WIDE_JSON = (b'\0{\0"', b"\0\0\0{\0\0\0")  # UTF-16 and UTF-32 can start with a zero too
_SHORT = 2 * limits.NESTING  # bytes; too few to break a limit
_COMMAND_FIELDS = {"product_id", "action", "command_id", *TERM_NAMES}
_PURCHASE_FIELDS = set(Purchase.__struct_fields__) - {"unknown_fields"}
FIELD_NAMES = frozenset((*_COMMAND_FIELDS, *Arrival.__struct_fields__, *_PURCHASE_FIELDS))
_STRING = re.compile(r'"(?:[^"\\]|\\.)*+"?', re.DOTALL)
_BRACKET = re.compile(r"[\[\]{}]")


def check_nesting(text: str) -> None:
    depth = 0
    for bracket in _BRACKET.findall(_STRING.sub("", text)):
        depth += 1 if bracket in "[{" else -1
        if depth > limits.NESTING:
            raise InvalidInput(f"the JSON is nested deeper than the limit of {limits.NESTING}")


def schema_id_of(value: bytes) -> int | None:
    """None unless the record is in Confluent's wire format."""
    if len(value) < FRAME_BYTES or value[0] or value.startswith(_WIDE_JSON):
        return None
    return int.from_bytes(value[1:FRAME_BYTES])


def document_of(value: bytes | None, schemas: Mapping[int, PayloadReader] | None = None) -> dict[str, Any]:
    """A record's fields, not yet checked. `schemas` has a reader for each schema id that may be met."""
    if value is None:
        raise InvalidInput("the record is a tombstone: it has no value")
    if len(value) > limits.RECORD_BYTES:
        raise InvalidInput(f"the record has {len(value):,} bytes; the limit is {limits.RECORD_BYTES:,}")
    if (schema_id := schema_id_of(value)) is None:
        return json_object(value)
    if not schemas:
        raise InvalidInput(
            f"the record is a schema-registry frame (schema id {schema_id}); "
            "start the workers with --schema-registry, or send plain JSON"
        )
    return schemas[schema_id](value[FRAME_BYTES:])


def json_object(value: bytes) -> dict[str, Any]:
    try:
        text = value.decode(json.detect_encoding(value))
    except UnicodeDecodeError as error:
        raise InvalidInput(f"the record is not UTF-8 text (at byte {error.start})") from None
    if not text.strip():
        raise InvalidInput("the record is empty")
    check_nesting(text)
    try:
        document = json.loads(text, parse_float=Decimal, parse_constant=Decimal)
    except (ValueError, ArithmeticError) as error:
        cut = text.lstrip().startswith("{") and not text.rstrip().endswith("}")
        raise InvalidInput(f"the record is {'cut-off' if cut else 'not valid'} JSON: {error}") from None
    if not isinstance(document, dict):
        raise InvalidInput(f"the record must be a JSON object, not {shown(document)}")
    return document


def _optional_id(name: str, value: object) -> str | None:
    return None if value is None or value == "" else fields.identifier(name, value)


def arrival_from(given: Mapping[str, object]) -> Arrival:
    return Arrival(
        fields.identifier("product_id", given.get("product_id")),
        fields.identifier("arrival_id", given.get("arrival_id")),
        _optional_id("buyer_id", given.get("buyer_id")),
        given.get("learn") is None or fields.flag("learn", given["learn"]),
    )


def purchase_from(given: Mapping[str, object]) -> Purchase:
    action = "buy" if given.get("action") is None else given["action"]
    return Purchase(
        fields.identifier("product_id", given.get("product_id")),
        fields.identifier("arrival_id", given.get("arrival_id")),
        cast(PurchaseAction, fields.choice("action", action, get_args(PurchaseAction))),
        None if given.get("quantity") is None else fields.whole("quantity", given["quantity"], 1, limits.COUNT),
        _optional_id("attempt_id", given.get("attempt_id")),
        given.get("restock") is None or fields.flag("restock", given["restock"]),
        tuple(_unknown_fields(given, _PURCHASE_FIELDS)[: limits.IGNORED_FIELDS_LISTED]),
    )


def _unknown_fields(given: Mapping[str, object], known: Container[str]) -> list[str]:
    names = (name for name, value in given.items() if name not in known and value is not None)
    return [str(_storable(name[: limits.FIELD_NAME_CHARS])) for name in names]


def _storable(value: object) -> object:
    """A term's value in a form that the journal keeps exactly. Numbers that might not fit become text."""
    if isinstance(value, list | tuple):
        return [_storable(item) for item in value]
    if isinstance(value, dict):
        return {_storable(key): _storable(item) for key, item in value.items()}
    if value is None or (isinstance(value, int) and abs(value) < 2**63):
        return value
    return str(value).encode(errors="backslashreplace").decode()


def command_from(given: Mapping[str, object]) -> Command:
    terms = plain_terms({name: given[name] for name in TERM_NAMES if name in given and given[name] is not None})
    return Command(
        fields.identifier("product_id", given.get("product_id")),
        cast(CommandAction, fields.choice("action", given.get("action"), get_args(CommandAction))),
        _optional_id("command_id", given.get("command_id")),
        {name: _storable(value) for name, value in terms.items()},
        _unknown_fields(given, _COMMAND_FIELDS),
    )


class Decoder(Generic[E]):
    """Reads one topic's records into events: by msgspec where it can, else field by field with `careful`."""

    def __init__(self, kind: type[E], careful: Callable[[Mapping[str, object]], E]) -> None:
        # A command's terms stand beside its action, which the quick way would drop.
        self._quick = None if kind is Command else msgspec.json.Decoder(kind).decode
        self._kind, self._careful = kind, careful

    def one(self, value: bytes | None, schemas: Mapping[int, PayloadReader] | None = None) -> E:
        if schemas and value and not value[0]:  # no use trying the quick way
            return self._careful(document_of(value, schemas))
        return (self.all_plain([value]) or [self._careful(document_of(value))])[0]

    def all_plain(self, values: list[Any]) -> list[E] | None:
        """The events, if every value is well formed and clearly inside the limits."""
        try:
            if self._quick is None or (max(map(len, values), default=0) > _SHORT and not all(map(_is_modest, values))):
                return None
            events: list[Any] = list(map(self._quick, values))
        except (msgspec.DecodeError, UnicodeDecodeError, TypeError):
            return None
        # A record may not fill in the field that is to list what was unknown in it.
        return None if self._kind is Purchase and any(map(attrgetter("unknown_fields"), events)) else events


def _is_modest(value: bytes) -> bool:
    return len(value) <= limits.RECORD_BYTES and value.count(b"{") + value.count(b"[") <= limits.NESTING


DECODERS: dict[str, Decoder[Any]] = {
    "commands": Decoder(Command, command_from),
    "arrivals": Decoder(Arrival, arrival_from),
    "purchases": Decoder(Purchase, purchase_from),
}
