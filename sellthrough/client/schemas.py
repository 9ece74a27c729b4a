"""JSON Schemas and an AsyncAPI document, made from the event types.

To write them: `python -m sellthrough.client.schemas docs/schemas`.
"""

import json
import sys
from pathlib import Path
from typing import Any

import msgspec

from sellthrough.client.cluster import DEFAULT_PREFIX, INPUTS
from sellthrough.sale.events import Arrival, Command, DeadLetter, Offer, Purchase, Result
from sellthrough.sale.migration import LATER_RESULT_FIELDS
from sellthrough.sale.term_kinds import NUMBER_SCHEMA
from sellthrough.sale.term_rules import TERMS

TYPES = {
    "commands": Command,
    "arrivals": Arrival,
    "purchases": Purchase,
    "offers": Offer,
    "results": Result,
    "dead-letters": DeadLetter,
}
_TERMS = {name: term.kind.schema for name, term in TERMS.items()} | {
    "add_stock": NUMBER_SCHEMA,
    "policy": {"type": "string", "description": "The name of a policy that the workers have."},
}


def payload(topic: str) -> dict[str, Any]:
    schema: dict[str, Any] = msgspec.json.schema(TYPES[topic])["$defs"][TYPES[topic].__name__]
    properties = schema["properties"]
    if topic not in INPUTS:
        return schema | {
            "required": [name for name in properties if topic != "results" or name not in LATER_RESULT_FIELDS]
        }
    # On a topic there is no tag, terms stand beside the action, ids may be integers, and null means absent.
    del properties["kind"]
    required = [name for name in schema["required"] if name != "kind"]
    if properties.pop("terms", None):
        del properties["unknown_fields"]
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
    documents["asyncapi"] = asyncapi()
    return {f"{name}.json": json.dumps(document, indent=2) + "\n" for name, document in documents.items()}


if __name__ == "__main__":
    for _name, _text in files().items():
        (Path(sys.argv[1]) / _name).write_text(_text)
