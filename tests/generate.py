"""`make generate`: writes the text that is made from the terms and the event types, and has to be static."""

import json
import re
from pathlib import Path
from typing import get_args, get_type_hints

from sellthrough.client import schemas
from sellthrough.client.cluster import DEFAULT_PREFIX, INPUTS
from sellthrough.sale.terms import Terms
from sellthrough.sale.terms.declaration import OWN_POLICY, declared_in
from sellthrough.sale.terms.prior import ROW_TYPES
from sellthrough.sale.terms.reading import TERMS
from sellthrough.streams.registry import published

ROOT = Path(__file__).parents[1]
GENERATED_PART = re.compile(
    r"(From here, written by `make generate`.*?\n).*?(^[^\n]*To here\.)", re.DOTALL | re.MULTILINE
)


def keywords():
    return [f"    {name}: {term.kind.keyword_type} | None" for name, term in TERMS.items()]


def status_keys():
    hints = get_type_hints(Terms)
    for name, term in TERMS.items():
        may_be_none = type(None) in get_args(hints[term.attribute]) and not term.in_force
        yield f"    {'allowed_prices' if name == 'prices' else name}: {term.kind.status_type}{' | None' * may_be_none}"


def table_of_terms():
    yield from ("", "| term | default | meaning |", "|---|---|---|")
    for term in declared_in(Terms):
        notes = [f"Only with the policy `{term.only_with}`."] * (term.only_with not in (None, OWN_POLICY))
        notes += ["It cannot be updated."] * term.fixed_at_open + [f"[More]({term.see})"] * bool(term.see)
        yield f"| `{term.name}` | {term.default} | {' '.join([term.meaning, *notes])} |"
    yield ""


def proto_file(topic):
    lines = [
        f"  {'' if is_required or wire.proto.startswith(('repeated', 'google')) else 'optional '}"
        f"{wire.proto} {name} = {number};\n"
        for number, name, wire, is_required in published.fields_of(topic)
    ]
    row = [f"    {wire.proto} {name} = {number};\n" for number, (name, wire) in enumerate(ROW_TYPES.items(), 1)]
    is_command = topic == "commands"
    return (
        'syntax = "proto3";\n\npackage sellthrough;\n\n'
        + 'import "google/protobuf/timestamp.proto";\n\n' * is_command
        + f"message {published.TYPES[topic].__name__} {{\n{''.join(lines)}"
        + f"\n  message PriorPrice {{\n{''.join(row)}  }}\n" * is_command
        + "}\n"
    )


def asyncapi():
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
            for topic, kind in schemas.TYPES.items()
        },
        "operations": {
            topic: {"action": "receive" if topic in INPUTS else "send", "channel": {"$ref": f"#/channels/{topic}"}}
            for topic in schemas.TYPES
        },
    }


def _with_part(path, lines):
    part = "".join(f"{line}\n" for line in lines)
    text, parts = GENERATED_PART.subn(lambda marks: marks[1] + part + marks[2], (ROOT / path).read_text("utf-8"))
    assert parts == 1, f"{path} has lost the marks around its generated part"
    return text


def files():
    """The whole text of each, by its path."""
    draft = {"$schema": "http://json-schema.org/draft-07/schema#"}
    documents = {f"docs/schemas/{topic}.json": draft | schemas.payload(topic) for topic in schemas.TYPES}
    documents["docs/schemas/asyncapi.json"] = asyncapi()
    documents |= {f"docs/registry-schemas/{topic}.avsc": published.avro_schema(topic) for topic in published.TYPES}
    parts = {
        "sellthrough/sale/terms/keywords.py": keywords(),
        "sellthrough/sale/summary.py": status_keys(),
        "docs/events.md": table_of_terms(),
    }
    return (
        {path: json.dumps(document, indent=2) + "\n" for path, document in documents.items()}
        | {f"docs/registry-schemas/{topic}.proto": proto_file(topic) for topic in INPUTS}
        | {path: _with_part(path, lines) for path, lines in parts.items()}
    )


if __name__ == "__main__":
    for path, text in files().items():
        (ROOT / path).write_text(text, "utf-8")
