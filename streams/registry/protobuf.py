"""Reading Protobuf records with their writer's schema. A field that is not on the wire was not given."""

import re
from collections.abc import Callable, Mapping
from typing import Any, cast

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass
from google.protobuf.unknown_fields import UnknownFieldSet

from sellthrough.errors import InvalidInput
from sellthrough.sale import limits
from sellthrough.sale.events.decoding import FIELD_NAMES
from sellthrough.sale.terms.prior import ROW_TYPES
from sellthrough.sale.terms.reading import TERMS
from sellthrough.streams.registry.proto_files import load_file
from sellthrough.streams.registry.values import as_written, decimal_from, scaled, with_hyphens

# By action, which an arrival lacks: the fields whose zero or false means something else than leaving them out.
_ZERO_MATTERS = {"": ("learn",), "cancel": ("quantity", "restock"), "update": tuple(TERMS)}
_WORD_START = re.compile(r"(?<=[a-z0-9])(?=[A-Z])")
_WELL_KNOWN: dict[str, Callable[[Any], object]] = {
    "google.protobuf.Timestamp": lambda it: scaled(it.seconds * 10**9 + it.nanos, 9),
    "google.protobuf.Duration": lambda it: scaled(it.seconds * 10**9 + it.nanos, 9),
    "google.protobuf.FloatValue": lambda it: as_written(it.value),
    "google.type.Decimal": lambda it: it.value,
    "confluent.type.Decimal": lambda it: decimal_from(it.value, it.scale),
} | {
    f"google.protobuf.{kind}Value": lambda it: it.value
    for kind in ("Double", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String")
}


def _varint(payload: bytes, at: int) -> tuple[int, int]:
    """A zigzag number that is not negative, and where it ends."""
    number = 0
    for length, byte in enumerate(payload[at : at + 5]):
        number |= (byte & 0x7F) << 7 * length
        if byte < 0x80 and not number & 1:
            return number >> 1, at + length + 1
        if byte < 0x80:
            break
    raise InvalidInput("the Protobuf record does not start with message indexes, as Confluent's serializers write")


def _message_indexes(payload: bytes) -> tuple[tuple[int, ...], int]:
    """The path to the record's message among those of its file, and where the message starts."""
    count, at = _varint(payload, 0)
    if count > limits.NESTING:
        raise InvalidInput(f"the Protobuf record has {count:,} message indexes; the limit is {limits.NESTING}")
    indexes = []
    for _ in range(count):
        index, at = _varint(payload, at)
        indexes.append(index)
    return tuple(indexes) or (0,), at


def _symbol(field: Any, number: int) -> object:
    """ACTION_BUY is BUY, and ACTION_UNSPECIFIED is nothing. A number that the enum lacks is left to be refused."""
    if (value := field.enum_type.values_by_number.get(number)) is None:
        return number
    if number == 0 and value.name.upper().endswith("UNSPECIFIED"):
        return None
    enum_prefix = f"{_WORD_START.sub('_', field.enum_type.name).upper()}_"
    return value.name.removeprefix(enum_prefix).removeprefix(f"{field.name.upper()}_")


def _one(field: Any, value: Any) -> object:
    if field.type == FieldDescriptor.TYPE_ENUM:
        return _symbol(field, value)
    if field.type == FieldDescriptor.TYPE_FLOAT:
        return as_written(value)
    if field.message_type is None:
        return value
    if read := _WELL_KNOWN.get(field.message_type.full_name):
        return read(value)
    if field.name != "prior":
        return {"Protobuf message": field.message_type.full_name}  # which every field refuses
    # In a row, no offers or no sales is a count like any other.
    row = (own for name in ROW_TYPES if (own := field.message_type.fields_by_name.get(name)))
    return {own.name: _value(own, getattr(value, own.name)) for own in row}


def _value(field: Any, value: Any) -> object:
    if not field.is_repeated:
        return _one(field, value)
    if field.message_type and field.message_type.GetOptions().map_entry:
        return {str(key): _one(field.message_type.fields_by_name["value"], value[key]) for key in value}
    return [_one(field, item) for item in value[: limits.LADDER_RUNGS + 1]]  # enough for too many to be refused


def _hides_zero(field: Any) -> bool:
    """Whether the field has a zero that means something, and that proto3 does not send."""
    if field.has_presence or field.is_repeated or field.type == FieldDescriptor.TYPE_STRING:
        return False
    return not field.enum_type or _symbol(field, 0) is not None


class _MessageReader:
    def __init__(self, descriptor: Any) -> None:
        self._class = GetMessageClass(descriptor)
        # These say something by their absence. In `enum Action { RESERVE = 0; }`, no action must not become `buy`.
        self._defaults = {
            field.name: _one(field, field.default_value)
            for field in descriptor.fields
            if field.name in FIELD_NAMES
            and not field.is_repeated
            and (field.has_default_value or (field.enum_type and not field.has_presence))
        }
        self._names = {field.number: field.name for field in descriptor.fields if field.name in FIELD_NAMES}
        self._hides_zero = {field.name for field in descriptor.fields if _hides_zero(field)}
        self._misread_oneof = next((name for name in descriptor.oneofs_by_name if name in FIELD_NAMES), None)

    def _refuse_doubts(self, message: Any, document: dict[str, Any]) -> None:
        """Whatever is missing from the document gets its default, such as `buy`, so nothing may be lost on the way."""
        if self._misread_oneof:
            raise InvalidInput(f"{self._misread_oneof} is a oneof in the record's schema; make it a field")
        for unknown in cast(Any, UnknownFieldSet(message)):
            if name := self._names.get(unknown.field_number):
                raise InvalidInput(f"{name} holds a value that the record's Protobuf schema does not allow")
        for name in _ZERO_MATTERS.get(str(document.get("action") or "").strip().lower(), ()):
            if name in self._hides_zero and not getattr(message, name):
                raise InvalidInput(
                    f"{name} is either not given or zero (or false), and the record's Protobuf schema cannot tell "
                    "which; declare it `optional`"
                )

    def read(self, payload: bytes) -> dict[str, Any]:
        try:
            message = self._class.FromString(payload)
        except DecodeError:
            name = self._class.DESCRIPTOR.full_name
            raise InvalidInput(f"the record is cut off or not the Protobuf message {name}") from None
        document = self._defaults.copy()
        for field, value in message.ListFields():
            # Of an unknown field only the name matters, which a command's result lists.
            document[field.name] = _value(field, value) if field.name in FIELD_NAMES else True
        self._refuse_doubts(message, document)
        return with_hyphens(document)


class ProtobufReader:
    def __init__(self, text: str, referenced: Mapping[str, str]) -> None:
        self._file = load_file(text, referenced)
        self._top_level = FileDescriptorProto.FromString(self._file.serialized_pb).message_type  # in the file's order
        self._messages: dict[tuple[int, ...], _MessageReader] = {}

    def __call__(self, payload: bytes) -> dict[str, Any]:
        indexes, start = _message_indexes(payload)
        if indexes not in self._messages:
            self._messages[indexes] = _MessageReader(self._find(indexes))
        try:
            return self._messages[indexes].read(payload[start:])
        except (AttributeError, TypeError, ArithmeticError):
            raise InvalidInput("the record's schema has its own version of a well-known Protobuf type") from None

    def _find(self, indexes: tuple[int, ...]) -> Any:
        messages, names = self._top_level, [self._file.package]
        for index in indexes:
            if index >= len(messages):
                raise InvalidInput(f"the record's Protobuf schema has no message at the indexes {list(indexes)}")
            names.append(messages[index].name)
            messages = messages[index].nested_type
        return self._file.pool.FindMessageTypeByName(".".join(names).lstrip("."))
