"""JSON Schemas and an AsyncAPI document, made from the event types: `python -m sellthrough.schemas docs/schemas`."""

import json
import sys
from pathlib import Path
from typing import Any

import msgspec

from sellthrough.events import Arrival, Command, DeadLetter, Offer, Purchase, Result
from sellthrough.kafka import DEFAULT_PREFIX, INPUTS
from sellthrough.terms import POLICY_NAMES, TERM_NAMES

TYPES = {
    "commands": Command,
    "arrivals": Arrival,
    "purchases": Purchase,
    "offers": Offer,
    "results": Result,
    "dead-letters": DeadLetter,
}
_NUMBER = ["number", "string"]
_TERMS: dict[str, dict[str, Any]] = {name: {"type": _NUMBER} for name in TERM_NAMES} | {
    "prices": {"type": "array", "items": {"type": _NUMBER}},
    "currency": {"type": "string", "description": "An ISO 4217 code."},
    "hold": {"type": "boolean"},
    "policy": {"enum": list(POLICY_NAMES)},
    "ends_at": {"type": _NUMBER, "description": "RFC 3339 with a zone, or seconds since 1970."},
    "prior": {"type": "array", "items": {"type": "object", "required": ["price", "offers", "sales"]}},
}


def payload(topic: str) -> dict[str, Any]:
    schema: dict[str, Any] = msgspec.json.schema(TYPES[topic])["$defs"][TYPES[topic].__name__]
    properties = schema["properties"]
    if topic not in INPUTS:
        return schema | {"required": list(properties)}
    # On a topic there is no tag, terms stand beside the action, ids may be integers, and null means absent.
    del properties["kind"]
    required = [name for name in schema["required"] if name != "kind"]
    if properties.pop("terms", None):
        properties |= _TERMS
    for name, own in properties.items():
        forms = own.get("anyOf", [own]) + [{"type": "integer"}] * name.endswith("_id")
        forms += [{"type": "null"}] * (name not in required and {"type": "null"} not in forms)
        properties[name] = {"anyOf": forms} if len(forms) > 1 else own
    return schema | {"required": required}


def asyncapi() -> dict[str, Any]:
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "Sellthrough", "version": "1", "description": "As a worker sees it. Keys are product ids."},
        "defaultContentType": "application/json",
        "channels": {
            topic: {
                "address": f"{{prefix}}.{topic}",
                "parameters": {"prefix": {"default": DEFAULT_PREFIX}},
                "messages": {kind.__name__: {"payload": {"$ref": f"./{topic}.json"}}},
            }
            for topic, kind in TYPES.items()
        },
        "operations": {
            topic: {"action": "receive" if topic in INPUTS else "send", "channel": {"$ref": f"#/channels/{topic}"}}
            for topic in TYPES
        },
    }


def files() -> dict[str, str]:
    documents = {topic: {"$schema": "http://json-schema.org/draft-07/schema#"} | payload(topic) for topic in TYPES}
    return {
        f"{name}.json": json.dumps(it, indent=2) + "\n" for name, it in (documents | {"asyncapi": asyncapi()}).items()
    }


if __name__ == "__main__":
    for _name, _text in files().items():
        (Path(sys.argv[1]) / _name).write_text(_text)
