import json
from datetime import UTC, datetime

import pytest

from sellthrough.sale.events import Arrival, Offer, Purchase, Result
from sellthrough.sale.events.decoding import DECODERS
from sellthrough.sale.terms.reading import TERM_NAMES, TERMS
from sellthrough.streams.registry import published
from tests.registry.shop import SHIPPED

PRICES = ("max_price", "min_price", "price_step", "usual_price", "price_ending", "unsold_value", "price")
WHEN = datetime(2030, 1, 31, 18, tzinfo=UTC)
EVERY_TERM = (
    dict.fromkeys(TERM_NAMES, 1)
    | dict.fromkeys(PRICES, "19.99")
    | {"ends_at": WHEN, "starts_at": WHEN, "prices": ["1.50"], "currency": "EUR", "hold": False, "stock": 0}
    | {"policy": "capped-ucb", "traffic": "launch", "offer_ttl": 0.5, "delta": 0.25, "seed": 2**63 - 1}
    | {"prior": [{"price": "2.50", "offers": 3, "sales": 0}]}
)
EVERY_FIELD = {
    "arrivals": {"product_id": "hat", "arrival_id": "a", "buyer_id": "b", "learn": False},
    "purchases": {"product_id": "hat", "arrival_id": "a", "action": "cancel", "attempt_id": "t"}
    | {"quantity": 10**12, "restock": False},
}


def test_the_shipped_files_are_current():
    """If not: python -m sellthrough.streams.registry.published docs/registry-schemas"""
    assert {path.name: path.read_text() for path in SHIPPED.iterdir()} == published.files()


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
