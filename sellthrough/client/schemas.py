"""The JSON Schema of each topic, made from the event types and the terms."""

from typing import Any

import msgspec

from sellthrough.client.cluster import INPUTS
from sellthrough.sale.events import Arrival, Command, DeadLetter, Offer, OfferStatus, Purchase, Result
from sellthrough.sale.stored import LATER_RESULT_FIELDS
from sellthrough.sale.terms.kinds import NUMBER_SCHEMA
from sellthrough.sale.terms.reading import TERMS

TYPES = {
    "commands": Command,
    "arrivals": Arrival,
    "purchases": Purchase,
    "offers": Offer,
    "results": Result,
    "dead-letters": DeadLetter,
}
_TERMS = {name: term.kind.schema for name, term in TERMS.items()} | {"add_stock": NUMBER_SCHEMA}
_DESCRIPTIONS = {
    "purchases": {
        "quantity": "Items, all or nothing. By default one, or the cart's; for cancel, all that is left of the order.",
        "attempt_id": "An event with the arrival_id, action and attempt_id of an earlier one is a repeat.",
        "restock": "For cancel: false refunds the money and leaves the stock as it is.",
    },
    "results": {
        "attempt_id": "That of the purchase event.",
        "quantity": "Items reserved, confirmed or cancelled. Absent from the results of release 0.1, where it is 1.",
        "total": "Price times quantity. Absent from the results of release 0.1, where it is the price.",
        "expires_at": "With reserved: when the cart runs out, as RFC 3339 in UTC.",
        "available": "With sold_out and over_limit: the most that could have been asked for, where that is known.",
        "restock": "With cancelled: whether the items went back on sale.",
        "ignored": "The event's fields that had no effect: unknown ones, and those in which a repeat differs.",
        "warnings": "About the terms of an open or update that was applied.",
    },
}
_QUANTITY_AS_TEXT = {"type": "string", "pattern": "^[1-9][0-9]{0,11}$"}


def payload(topic: str) -> dict[str, Any]:
    schema = _shape(topic)
    for name, description in _DESCRIPTIONS.get(topic, {}).items():
        schema["properties"][name]["description"] = description
    return schema


def _shape(topic: str) -> dict[str, Any]:
    schema: dict[str, Any] = msgspec.json.schema(TYPES[topic])["$defs"][TYPES[topic].__name__]
    properties = schema["properties"]
    if topic == "offers":
        properties["status"] = msgspec.json.schema(OfferStatus)  # without the one that only clients give
    if topic not in INPUTS:
        return schema | {
            "required": [name for name in properties if topic != "results" or name not in LATER_RESULT_FIELDS]
        }
    # On a topic there is no tag, terms stand beside the action, ids may be integers, and null means absent,
    # as does an empty id.
    del properties["kind"]
    required = [name for name in schema["required"] if name != "kind"]
    properties.pop("unknown_fields", None)
    schema.pop("additionalProperties", None)  # unknown fields are allowed, and listed in the result
    if properties.pop("terms", None):
        properties |= _TERMS
    for name, own in properties.items():
        forms = own.get("anyOf", [own]) + [{"type": "integer"}] * name.endswith("_id")
        forms += [{"const": ""}] * (name.endswith("_id") and name not in required)
        forms += [_QUANTITY_AS_TEXT] * (name == "quantity")
        forms += [{"type": "null"}] * (name not in required and {"type": "null"} not in forms)
        properties[name] = {"anyOf": forms} if len(forms) > 1 else own
    return schema | {"required": required}
