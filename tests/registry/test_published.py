import json
from datetime import UTC, datetime

import pytest

from sellthrough.sale.events import Arrival, Offer, Purchase, Result
from sellthrough.sale.events.decoding import DECODERS
from sellthrough.sale.terms.kinds import FLAG
from sellthrough.sale.terms.reading import TERM_NAMES, TERMS
from tests.registry.shop import SHIPPED, message_classes, record

WHEN = datetime(2030, 1, 31, 18, tzinfo=UTC)
BY_PLACEHOLDER = {"PRICE": "19.99", "TIME": WHEN, "DURATION": 0.5, "LIST": ["1.50"], "OPTIONS": "cut=0.02,floor=5"}
EVERY_TERM = (
    {name: BY_PLACEHOLDER.get(term.kind.metavar, 1) for name, term in TERMS.items()}
    | {name: False for name, term in TERMS.items() if term.kind is FLAG}
    | {name: term.kind.schema["enum"][-1] for name, term in TERMS.items() if "enum" in term.kind.schema}
    | {"currency": "EUR", "stock": 0, "add_stock": 1, "policy": "capped-ucb", "delta": 0.25, "seed": 2**63 - 1}
    | {"prior": [{"price": "2.50", "offers": 3, "sales": 0}]}
)
EVERY_FIELD = {
    "arrivals": {"product_id": "hat", "arrival_id": "a", "buyer_id": "b", "learn": False},
    "purchases": {"product_id": "hat", "arrival_id": "a", "action": "cancel", "attempt_id": "t"}
    | {"quantity": 10**12, "restock": False},
}


def test_they_have_every_field_and_term():
    kinds = {"arrivals": Arrival, "purchases": Purchase, "offers": Offer, "results": Result}
    wanted = {topic: set(kind.__struct_fields__) - {"unknown_fields"} for topic, kind in kinds.items()}
    wanted["commands"] = {"product_id", "action", "command_id", *TERM_NAMES}
    for topic, names in wanted.items():
        assert {field["name"] for field in json.loads((SHIPPED / f"{topic}.avsc").read_text())["fields"]} == names


@pytest.mark.parametrize("form", ["avro", "protobuf", "json"])
@pytest.mark.parametrize("topic", EVERY_FIELD)
def test_an_event_reads_as_its_plain_json_does(shop, read, topic, form):
    for event in (EVERY_FIELD[topic], {"product_id": "hat", "arrival_id": "a"}):
        assert read(topic, getattr(shop, form)(topic, event)) == DECODERS[topic].one(json.dumps(event).encode())


@pytest.mark.parametrize("form", ["avro", "protobuf"])
def test_every_term_can_be_given(shop, read, form):
    event = read("commands", getattr(shop, form)("commands", {"product_id": "hat", "action": "open"} | EVERY_TERM))
    assert set(event.terms) == set(TERM_NAMES)
    for name, term in TERMS.items():
        assert term.kind.read(name, event.terms[name], "EUR") == term.kind.read(name, EVERY_TERM[name], "EUR")


def test_policy_options_can_be_a_map_in_a_shops_own_schema(shop, read):
    command = {"product_id": "hat", "action": "open", "policy": "my_policy", "policy_options": {"cut": 0.02}}
    avro = record("product_id", "action", "policy", policy_options={"type": "map", "values": "double"})
    fields = "string product_id = 1; string action = 2; string policy = 3; map<string, double> policy_options = 4;"
    message = message_classes(own=f'syntax = "proto3"; message Own {{ {fields} }}')("Own")(**command)
    for value in (shop.avro("commands", command, avro), shop.protobuf("commands", message)):
        assert read("commands", value).terms == {"policy": "my_policy", "policy_options": "cut=0.02"}
