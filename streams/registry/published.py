"""The fields of the Avro and Protobuf schemas that ship with Sellthrough, made from the event types and the terms."""

from typing import Any, NamedTuple

from msgspec import inspect

from sellthrough.sale.events import Arrival, Command, Offer, Purchase, Result
from sellthrough.sale.terms import kinds
from sellthrough.sale.terms.reading import TERMS

TYPES = {"commands": Command, "arrivals": Arrival, "purchases": Purchase, "offers": Offer, "results": Result}
_BY_TYPE = {
    inspect.IntType: kinds.WHOLE,
    inspect.FloatType: kinds.REAL,
    inspect.BoolType: kinds.BOOLEAN,
    inspect.DateTimeType: kinds.TIMESTAMP,
    inspect.ListType: kinds.TEXTS,
} | dict.fromkeys((inspect.StrType, inspect.LiteralType, inspect.DecimalType), kinds.TEXT)


class Field(NamedTuple):
    number: int  # in Protobuf, for good. An event's field has its place in the event's type
    name: str
    wire: kinds.Wire
    is_required: bool = False


def fields_of(topic: str) -> list[Field]:
    described, fields = inspect.type_info(TYPES[topic]), list[Field]()
    assert isinstance(described, inspect.StructType)
    for field in described.fields:
        if field.name not in ("terms", "unknown_fields"):
            forms = field.type.types if isinstance(field.type, inspect.UnionType) else (field.type,)
            given = [form for form in forms if not isinstance(form, inspect.NoneType)]
            is_required = field.required and len(given) == len(forms)
            fields.append(Field(len(fields) + 1, field.name, _BY_TYPE[type(given[0])], is_required))
    if topic == "commands":
        fields += [Field(term.number, name, term.kind.wire) for name, term in TERMS.items()]
        fields.append(Field(33, "add_stock", kinds.WHOLE))
    return sorted(fields, key=lambda field: field.number)


def avro_schema(topic: str) -> dict[str, Any]:
    fields = [
        {"name": name} | ({"type": wire.avro} if is_required else {"type": ["null", wire.avro], "default": None})
        for _, name, wire, is_required in fields_of(topic)
    ]
    return {"type": "record", "name": TYPES[topic].__name__, "namespace": "sellthrough", "fields": fields}
