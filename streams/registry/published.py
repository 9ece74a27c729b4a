"""The Avro and Protobuf schemas that ship with Sellthrough, made from the event types and the terms.

To write them: `python -m sellthrough.streams.registry.published docs/registry-schemas`.
"""

import json
import sys
from pathlib import Path
from typing import Any, NamedTuple

from msgspec import inspect

from sellthrough.sale.events import Arrival, Command, Offer, Purchase, Result
from sellthrough.sale.terms import kinds
from sellthrough.sale.terms.reading import TERMS

TYPES = {"commands": Command, "arrivals": Arrival, "purchases": Purchase, "offers": Offer, "results": Result}
_AVRO_ROW = {
    "type": "record",
    "name": "PriorPrice",
    "fields": [
        {"name": "price", "type": "string"},
        {"name": "offers", "type": "long"},
        {"name": "sales", "type": "long"},
    ],
}
_PROTO_ROW = "  message PriorPrice {\n    string price = 1;\n    int64 offers = 2;\n    int64 sales = 3;\n  }\n"
# Money is decimal text, since currencies differ in their decimals. Statuses and actions are text too, so that a
# new one breaks no reader.
_TEXT, _WHOLE, _REAL, _FLAG = ("string", "string"), ("long", "int64"), ("double", "double"), ("boolean", "bool")
_MOMENT = {"type": "long", "logicalType": "timestamp-millis"}, "google.protobuf.Timestamp"
_TEXTS = {"type": "array", "items": "string"}, "repeated string"
_ROWS = {"type": "array", "items": _AVRO_ROW}, "repeated PriorPrice"
_BY_TYPE = {
    inspect.IntType: _WHOLE,
    inspect.FloatType: _REAL,
    inspect.BoolType: _FLAG,
    inspect.DateTimeType: _MOMENT,
    inspect.ListType: _TEXTS,
    inspect.StrType: _TEXT,
    inspect.LiteralType: _TEXT,
    inspect.DecimalType: _TEXT,
}
# A field's number is its place here, for good. New fields go at the end.
_COMMAND_NUMBERS = """product_id action command_id stock buyers ends_at max_price min_price prices currency offer_ttl
hold policy seed repeat_window cancel_window starts_at cart_ttl max_cart_time max_quantity max_per_buyer price_step
usual_price traffic price_interval max_step price_ending unsold_value prior delta alpha price add_stock"""
PROTO_ORDER = {
    "commands": _COMMAND_NUMBERS.split(),
    "arrivals": ["product_id", "arrival_id", "buyer_id", "learn"],
    "purchases": ["product_id", "arrival_id", "action", "quantity", "attempt_id", "restock"],
}


class _Field(NamedTuple):
    avro: Any
    proto: str
    is_required: bool = False


def _term_types(name: str) -> tuple[Any, str]:
    kind = TERMS[name].kind
    if name == "prior":
        return _ROWS
    by_placeholder = {"N": _WHOLE, "TIME": _MOMENT, "DURATION": _REAL, "X": _REAL, "LIST": _TEXTS}
    return _FLAG if kind is kinds.FLAG else by_placeholder.get(kind.metavar or "", _TEXT)


def _fields(topic: str) -> dict[str, _Field]:
    described, fields = inspect.type_info(TYPES[topic]), {}
    assert isinstance(described, inspect.StructType)
    for field in described.fields:
        if field.name not in ("terms", "unknown_fields"):
            forms = field.type.types if isinstance(field.type, inspect.UnionType) else (field.type,)
            given = [form for form in forms if not isinstance(form, inspect.NoneType)]
            fields[field.name] = _Field(*_BY_TYPE[type(given[0])], field.required and len(given) == len(forms))
    if topic == "commands":
        fields |= {name: _Field(*_term_types(name)) for name in TERMS} | {"add_stock": _Field(*_WHOLE)}
    return fields


def avro_schema(topic: str) -> dict[str, Any]:
    fields = [
        {"name": name} | ({"type": it.avro} if it.is_required else {"type": ["null", it.avro], "default": None})
        for name, it in _fields(topic).items()
    ]
    return {"type": "record", "name": TYPES[topic].__name__, "namespace": "sellthrough", "fields": fields}


def proto_file(topic: str) -> str:
    numbered = sorted((PROTO_ORDER[topic].index(name) + 1, name, it) for name, it in _fields(topic).items())
    lines = [
        f"  {'' if it.is_required or it.proto.startswith(('repeated', 'google')) else 'optional '}"
        f"{it.proto} {name} = {number};\n"
        for number, name, it in numbered
    ]
    is_command = topic == "commands"
    return (
        'syntax = "proto3";\n\npackage sellthrough;\n\n'
        + 'import "google/protobuf/timestamp.proto";\n\n' * is_command
        + f"message {TYPES[topic].__name__} {{\n{''.join(lines)}"
        + f"\n{_PROTO_ROW}" * is_command
        + "}\n"
    )


def files() -> dict[str, str]:
    avro = {f"{topic}.avsc": json.dumps(avro_schema(topic), indent=2) + "\n" for topic in TYPES}
    return avro | {f"{topic}.proto": proto_file(topic) for topic in PROTO_ORDER}


if __name__ == "__main__":
    for _name, _text in files().items():
        (Path(sys.argv[1]) / _name).write_text(_text)
