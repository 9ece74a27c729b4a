import json
import uuid
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sellthrough.errors import InvalidInput
from sellthrough.sale.events import Arrival, Purchase
from sellthrough.sale.terms.reading import opening_terms
from tests.registry.shop import SHIPPED, avro_bytes, record

IDS = ("product_id", "arrival_id")
HAT = {"product_id": "hat", "arrival_id": "a"}
HAT_BYTES = b"\x06hat\x02a"
OPEN = {"product_id": "hat", "action": "open", "stock": 5, "buyers": 9}
MONEY = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}
END = datetime(2030, 1, 31, 18, tzinfo=UTC)


def command(**types):
    return record("product_id", "action", stock="int", buyers="long", **types)


def test_a_shops_own_record_with_nulls_enums_and_extra_fields(shop, read):
    schema = record(
        product_id="long",
        basket={"type": "array", "items": record("sku", name="Line", tags={"type": "map", "values": "bytes"})},
        arrival_id={"type": "string", "logicalType": "uuid"},
        action={"type": "enum", "name": "Action", "symbols": ["BUY", "CANCEL"]},
        quantity=["null", "int"],
        restock=["null", "boolean"],
        never={"type": "long", "logicalType": "timestamp-millis"},
    )
    extras = {"basket": [{"sku": "x", "tags": {"a": b"\xff"}}], "never": 2**63 - 1}
    event = {"product_id": 7, "arrival_id": (id := uuid.uuid4()), "action": "CANCEL", "quantity": 2} | extras
    assert read("purchases", shop.avro("purchases", event, schema)) == Purchase(
        "7", str(id), "cancel", 2, unknown_fields=("basket", "never")
    )


@pytest.mark.parametrize("unit", ["millis", "micros"])
def test_logical_types_give_the_terms_that_json_gives(shop, read, unit):
    schema = command(
        max_price=MONEY,
        min_price="float",
        usual_price=["null", MONEY | {"type": "fixed", "name": "Money", "size": 4}],
        ends_at={"type": "long", "logicalType": f"timestamp-{unit}"},
        policy={"type": "enum", "name": "Policy", "symbols": ["CAPPED_UCB"]},
        note="string",
    )
    terms = {"max_price": Decimal("29.90"), "min_price": 10.01, "usual_price": Decimal("19.99"), "ends_at": END}
    event = read("commands", shop.avro("commands", OPEN | terms | {"policy": "CAPPED_UCB", "note": "x"}, schema))
    assert opening_terms(event.terms) == opening_terms(OPEN | terms | {"policy": "capped-ucb"})
    assert event.unknown_fields == ["note"]


def test_a_date_is_not_taken_for_seconds(shop, read):
    schema = command(max_price="int", ends_at={"type": "int", "logicalType": "date"})
    event = read("commands", shop.avro("commands", OPEN | {"max_price": 9, "ends_at": date(2030, 1, 1)}, schema))
    with pytest.raises(InvalidInput, match="ends_at must be a time with a zone"):
        opening_terms(event.terms)


def test_references_are_followed(registry, shop, read):
    registry.add(record("city", name="shop.Place"), subject="place")
    registry.add(record(name="shop.Buyer", home="Place"), references=[("shop.Place", "place")], subject="buyer")
    schema = Schema(json.dumps(record(*IDS, buyer="shop.Buyer")), "AVRO", [SchemaReference("shop.Buyer", "buyer", 1)])
    value = shop.avro("arrivals", HAT | {"buyer": {"home": {"city": "Oslo"}}}, schema)
    assert read("arrivals", value) == Arrival("hat", "a")


def test_a_type_that_holds_itself_is_read_down_to_the_limit(registry, read):
    frame = registry.add(record(*IDS, category=["null", record(name="Category", parent=["null", "Category"])]))
    assert read("arrivals", frame + HAT_BYTES + b"\x02" * 99 + b"\0") == Arrival("hat", "a")
    with pytest.raises(InvalidInput, match="nested deeper than the limit of 100"):
        read("arrivals", frame + HAT_BYTES + b"\x02" * 250_000 + b"\0")


def doubling(levels):
    """A schema of a few lines, whose one value has 2 ** levels empty records."""
    inner = doubling(levels - 1) if levels else None
    return record(name=f"L{levels}", **({"left": inner, "right": f"L{levels - 1}"} if levels else {}))


@pytest.mark.parametrize(
    ("schema", "payload", "reason"),
    [
        (record(*IDS), HAT_BYTES[:-1], "cut off or not Avro"),
        (record(*IDS), HAT_BYTES + b"xy", "2 bytes more than its Avro schema reads"),
        (record(*IDS), b"\x06hat\x02\xff", "cut off or not Avro"),
        (record(*IDS), b"\x06hat\0", "arrival_id must have 1 to 256 characters"),
        (record(*IDS), HAT_BYTES + bytes(300_000), "the limit is 262,144"),
        (record(*IDS, learn="int"), HAT_BYTES + b"\0", "learn must be true or false"),
        (record(*IDS, learn=MONEY), HAT_BYTES + avro_bytes("bytes", b"\1" * 250_000), "250,000 bytes of digits"),
        (record(*IDS, x={"type": "array", "items": "int"}), HAT_BYTES + avro_bytes("long", 2**60), "cut off"),
        (record(*IDS, x={"type": "array", "items": "null"}), HAT_BYTES + avro_bytes("long", 2**60), "array of nulls"),
        (record(*IDS, x=doubling(60)), HAT_BYTES, "any number of values"),
        (record(x=doubling(22), y={"type": "fixed", "name": "Never", "size": 2**30}), b"", "any number of values"),
        (record(*IDS, x="Missing"), HAT_BYTES, "does not define the type 'Missing'"),
        ('"string"', b"\x06hat", "must be a record, not 'hat'"),
        ("{", HAT_BYTES, "schema, 1, cannot be used: it is not valid Avro"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_record_names_its_cause(registry, read, schema, payload, reason):
    with pytest.raises(InvalidInput, match=reason):
        read("arrivals", registry.add(schema) + payload)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=300)
@given(st.binary(max_size=60))
def test_any_bytes_give_a_command_or_a_reason(registry, read, noise):
    frame = registry.add((SHIPPED / "commands.avsc").read_text())
    try:
        assert read("commands", frame + b"\x06hat\x08open" + noise).product_id == "hat"
    except InvalidInput as error:
        assert str(error)
