"""Reading Avro records with their writer's schema.

fastavro trusts its input. A few bytes can ask it for a billion nulls, and a type that holds itself can overflow its
stack. So it is given a rewritten schema that reads the same bytes, in which no type holds itself, every byte makes
only a few values, and the logical types are read by the functions here.
"""

import io
import json
import math
import uuid
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import fastavro
from fastavro.read import LOGICAL_READERS

from sellthrough.errors import InvalidInput, shown
from sellthrough.sale import limits
from sellthrough.streams.registry.values import UnusableSchema, as_written, decimal_from, scaled, with_hyphens

VALUES_PER_BYTE = 8
MOST_TYPES = 200_000  # in a rewritten schema
_PRIMITIVES = ("null", "boolean", "int", "long", "float", "double", "bytes", "string")
_DIGITS_OF_A_SECOND = {"timestamp-millis": 3, "timestamp-micros": 6, "timestamp-nanos": 9}


def _too_deep(*_: object) -> None:
    raise InvalidInput(f"the Avro record is nested deeper than the limit of {limits.NESTING}")


def _whole_number(value: int, schema: dict[str, Any], _: object) -> object:
    """A timestamp becomes seconds. A time with no zone becomes words, so that it is never taken for seconds."""
    digits = _DIGITS_OF_A_SECOND.get(schema["meaning"])
    return scaled(value, digits) if digits else f"{schema['meaning']} {value}"


def _bytes(value: bytes, schema: dict[str, Any], _: object) -> object:
    return str(uuid.UUID(bytes=value)) if schema["meaning"] == "uuid" else decimal_from(value, schema["digits"])


# Under a logical type of our own, so that nothing changes for other users of fastavro in this process.
_OURS: dict[str, Callable[..., object]] = {
    "null": _too_deep,
    "int": _whole_number,
    "long": _whole_number,
    "float": lambda value, *_: as_written(value),
    "bytes": _bytes,
    "fixed": _bytes,
}
LOGICAL_READERS.update({f"{kind}-sellthrough": read for kind, read in _OURS.items()})


class _Type(NamedTuple):
    schema: Any
    excess: float  # the most by which its values can outnumber VALUES_PER_BYTE times its bytes
    peak: float = 1  # the same at any point while it is read, since the bytes that make up for them may never come


def _logical(schema: dict[str, Any]) -> dict[str, Any]:
    """What to add to a primitive or fixed type. Logical types that are not listed are read as what they stand on."""
    kind, meaning = schema["type"], str(schema.get("logicalType"))
    is_ours = (
        kind == "float"
        or (kind in ("int", "long") and meaning.startswith(("time", "local-time", "date")))
        or (kind in ("bytes", "fixed") and meaning == "decimal")
        or (kind == "fixed" and meaning == "uuid" and schema["size"] == 16)
    )
    return {"logicalType": "sellthrough", "meaning": meaning, "digits": int(schema.get("scale", 0))} if is_ours else {}


class _Rewriter:
    """Gives each named type a copy for every depth at which it is used, down to the limit of nesting."""

    def __init__(self) -> None:
        self._definitions: dict[str, dict[str, Any]] = {}  # by full name
        self._copies: dict[tuple[str, int], _Type] = {}
        self._types = 0

    def rewrite_whole(self, schema: Any) -> _Type:
        """The types that earlier schemas defined can be used by name."""
        self._copies.clear()
        return self._rewrite(schema, "", 0)

    def _rewrite(self, schema: Any, namespace: str, depth: int) -> _Type:
        self._types += 1
        if self._types > MOST_TYPES:
            raise UnusableSchema(f"it unfolds into more than {MOST_TYPES:,} types")
        if isinstance(schema, list):
            branches = [self._rewrite(branch, namespace, depth) for branch in schema]
            excess = max((branch.excess for branch in branches), default=0)
            peak = max((branch.peak for branch in branches), default=0)
            return _Type([branch.schema for branch in branches], excess - VALUES_PER_BYTE, peak)
        schema = {"type": schema} if isinstance(schema, str) else schema
        kind = schema["type"]
        if kind in _PRIMITIVES:
            logical = _logical(schema)
            return _Type({"type": kind} | logical if logical else kind, 1 if kind == "null" else 1 - VALUES_PER_BYTE)
        if not isinstance(kind, str):
            return self._rewrite(kind, namespace, depth)
        if depth >= limits.NESTING:
            return _Type({"type": "null", "logicalType": "sellthrough"}, -math.inf)
        if kind in ("array", "map"):
            key = "items" if kind == "array" else "values"
            item = self._rewrite(schema[key], namespace, depth + 1)
            _check_is_bounded(item.excess - (kind == "map") * VALUES_PER_BYTE)
            return _Type({"type": kind, key: item.schema}, 1 - VALUES_PER_BYTE, item.peak)
        if kind in ("record", "error", "enum", "fixed"):
            name = _full_name(schema["name"], schema.get("namespace", namespace))
            self._definitions[name] = schema
        elif (name := _full_name(kind, namespace)) not in self._definitions and (name := kind) not in self._definitions:
            raise UnusableSchema(f"it does not define the type {shown(kind)}")
        return self._copies.get((name, depth)) or self._copy(name, depth)

    def _copy(self, name: str, depth: int) -> _Type:
        schema, excess, peak = self._definitions[name], 1.0, 1.0
        copy = {"type": schema["type"], "name": f"type{self._types}"}
        if schema["type"] == "enum":
            copy["symbols"], excess = schema["symbols"], 1 - VALUES_PER_BYTE
        elif schema["type"] == "fixed":
            copy |= {"size": schema["size"]} | _logical(schema)
            excess -= VALUES_PER_BYTE * schema["size"]
        else:
            copy["fields"] = []
            for field in schema["fields"]:
                rewritten = self._rewrite(field["type"], name.rpartition(".")[0], depth + 1)
                copy["fields"].append({"name": field["name"], "type": rewritten.schema})
                excess, peak = excess + rewritten.excess, max(peak, excess + rewritten.peak)
        self._copies[name, depth] = _Type(copy["name"], excess, peak)
        return _Type(copy, excess, peak)


def _full_name(name: str, namespace: str | None) -> str:
    return name if "." in name or not namespace else f"{namespace}.{name}"


def _check_is_bounded(excess: float) -> None:
    if excess > 0:
        raise UnusableSchema("it lets a few bytes stand for any number of values, as an array of nulls does")


class AvroReader:
    def __init__(self, text: str, referenced: Sequence[str]) -> None:
        """Each of `referenced` comes after those that it builds on."""
        rewriter = _Rewriter()
        try:
            for other in referenced:
                rewriter.rewrite_whole(json.loads(other))
            whole = rewriter.rewrite_whole(json.loads(text))
            _check_is_bounded(whole.peak - MOST_TYPES)
            self._schema = fastavro.parse_schema(whole.schema)
        except UnusableSchema:
            raise
        except Exception as error:  # any shape of JSON may stand where a type should
            raise UnusableSchema(f"it is not valid Avro ({type(error).__name__})") from None

    def __call__(self, payload: bytes) -> dict[str, Any]:
        stream = io.BytesIO(payload)
        try:
            document = fastavro.schemaless_reader(stream, self._schema)
        except InvalidInput:
            raise
        except Exception as error:  # fastavro has no error of its own for bad bytes
            raise InvalidInput(f"the record is cut off or not Avro of its schema ({type(error).__name__})") from None
        if left := len(payload) - stream.tell():
            raise InvalidInput(f"the record has {left:,} bytes more than its Avro schema reads")
        if not isinstance(document, dict):
            raise InvalidInput(f"the Avro value must be a record, not {shown(document)}")
        return with_hyphens(document)
