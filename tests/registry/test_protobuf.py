from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sellthrough.errors import InvalidInput
from sellthrough.sale.events import Arrival, Purchase
from sellthrough.sale.terms.reading import opening_terms
from tests.registry.shop import SHIPPED, message_classes

COMMON = """syntax = "proto3"; package shop;
enum CheckoutAction { CHECKOUT_ACTION_UNSPECIFIED = 0; CHECKOUT_ACTION_CANCEL = 1; }
enum Policy { POLICY_UNSPECIFIED = 0; POLICY_CAPPED_UCB = 1; POLICY_ADAPTIVE = 2; }"""
EVENTS = """syntax = "proto3"; package shop;
import "common.proto";
import "google/protobuf/timestamp.proto"; import "google/protobuf/duration.proto";
import "google/protobuf/wrappers.proto"; import "google/type/decimal.proto"; import "google/type/money.proto";
message View { string product_id = 1; int64 arrival_id = 2; bool learn = 3; map<string, string> tags = 4; }
message Checkout {
  map<string, string> tags = 1;
  message Step {
    string product_id = 1; string arrival_id = 2; CheckoutAction action = 3; int32 quantity = 4;
    google.protobuf.BoolValue restock = 5;
  }
  message Cart {
    enum Action { RESERVE = 0; BUY = 1; }
    string product_id = 1; string arrival_id = 2; Action action = 3;
  }
}
message Admin {
  string product_id = 1; string action = 2; int32 stock = 3; google.protobuf.Timestamp ends_at = 4;
  google.protobuf.Duration offer_ttl = 5; google.type.Decimal max_price = 6; float min_price = 7; Policy policy = 8;
  google.type.Money usual_price = 9; string note = 10; repeated string prices = 11;
}"""
HAT = {"product_id": "hat", "arrival_id": "a"}
OPEN = {"product_id": "hat", "action": "open", "stock": 5, "ends_at": datetime(2030, 1, 31, 18, tzinfo=UTC)}
message = message_classes(common=COMMON, events=EVENTS)


@pytest.mark.parametrize(
    ("name", "given", "event"),
    [
        (
            "View",
            {"product_id": "hat", "arrival_id": 7, "tags": {"a": "b"}, "learn": True},
            Arrival("hat", "7", learn=True),
        ),
        ("Checkout.Step", HAT, Purchase("hat", "a", "buy", None, restock=True)),
        (
            "Checkout.Step",
            HAT | {"action": 1, "quantity": 2, "restock": {"value": False}},
            Purchase("hat", "a", "cancel", 2, restock=False),
        ),
        ("Checkout.Cart", HAT | {"action": "RESERVE"}, Purchase("hat", "a", "reserve")),
    ],
)
def test_a_shops_own_messages_with_imports_indexes_and_defaults(shop, read, name, given, event):
    topic = "arrivals" if name == "View" else "purchases"
    assert read(topic, shop.protobuf(topic, message(f"shop.{name}")(**given))) == event


def test_well_known_types_give_the_terms_that_json_gives(shop, read):
    terms = {"offer_ttl": timedelta(seconds=1.5), "max_price": {"value": "29.90"}, "min_price": 10.01, "policy": 1}
    event = read("commands", shop.protobuf("commands", message("shop.Admin")(**OPEN, **terms, note="x")))
    plain = {"offer_ttl": 1.5, "max_price": "29.90", "min_price": "10.01", "policy": "capped-ucb"}
    assert opening_terms(event.terms) == opening_terms(OPEN | plain)
    assert event.unknown_fields == ["note"]


PLAIN = 'syntax = "proto3"; message Event { string product_id = 1; string arrival_id = 2; %s }'
ENUM = "enum Choice { CAPPED_UCB = 0; }"


@pytest.mark.parametrize(
    ("topic", "schema", "rest", "reason"),
    [
        ("arrivals", PLAIN % "bool learn = 3;", b"", "learn is either not given or zero"),
        ("purchases", PLAIN % "string action = 3; bool restock = 4;", b"\x1a\x06CANCEL", "restock is either"),
        ("purchases", PLAIN % "string action = 3; int32 quantity = 4;", b"\x1a\x06cancel", "quantity is either"),
        ("commands", PLAIN % "string action = 3; int32 stock = 4;", b"\x1a\x06update", "stock is either"),
        ("commands", PLAIN % f"string action = 3; {ENUM} Choice policy = 4;", b"\x1a\x06update", "policy is either"),
        ("purchases", PLAIN % "string action = 3;", b"\x18\x03", "action holds a value that"),
        ("purchases", PLAIN % "oneof action { bool buy = 3; bool cancel = 4; }", b"\x20\x01", "action is a oneof"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
@pytest.mark.process
def test_a_value_that_protobuf_loses_is_not_replaced_by_a_default(registry, read, topic, schema, rest, reason):
    with pytest.raises(InvalidInput, match=reason):
        read(topic, registry.add(schema, "PROTOBUF") + b"\0\n\x03hat\x12\x01a" + rest)


def test_money_with_a_currency_of_its_own_is_refused(shop, read):
    admin = message("shop.Admin")(**OPEN, usual_price={"currency_code": "JPY", "units": 900})
    with pytest.raises(InvalidInput, match=r"usual_price must be a number.*google.type.Money"):
        opening_terms(read("commands", shop.protobuf("commands", admin)).terms)


@pytest.mark.process
def test_a_registry_that_gives_only_text(registry, read):
    registry.fails_to_compile = True
    registry.add(COMMON, "PROTOBUF", subject="a/common")
    frame = registry.add(EVENTS, "PROTOBUF", [("common.proto", "a/common")])
    indexes = b"\x04\x02\x02"  # two of them, 1 and 1: the map's entry is Checkout's first message
    step = message("shop.Checkout.Step")(**HAT, action=1, quantity=2).SerializeToString()
    assert read("purchases", frame + indexes + step) == Purchase("hat", "a", "cancel", 2)


@pytest.mark.process
def test_confluents_own_files_need_no_reference(registry, read):
    text = """syntax = "proto3"; import "confluent/meta.proto"; import "confluent/type/decimal.proto";
        message Update { string product_id = 1; string action = 2;
        confluent.type.Decimal max_price = 3 [(confluent.field_meta) = {params: [{key: "scale", value: "2"}]}]; }"""
    payload = b"\0\n\x03hat\x12\x06update\x1a\x06\n\x02" + (1999).to_bytes(2) + b"\x18\x02"
    assert read("commands", registry.add(text, "PROTOBUF") + payload).terms == {"max_price": "19.99"}


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"", "does not start with message indexes"),
        (b"\xff" * 1_000, "does not start with message indexes"),
        (b"\xfe\xff\x7f", "message indexes; the limit is 100"),
        (b"\x02\x12", r"no message at the indexes \[9\]"),
        (b"\0\n\x7fhat", "cut off or not the Protobuf message shop.View"),
        (b"\0\x18\x01", "product_id is missing"),
        (b"\x04\x02\x02\n\x03hat\x12\x01a\x18\x09", "action must be one of .*, not 9"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_record_names_its_cause(shop, read, payload, reason):
    frame = shop.protobuf("purchases", message("shop.View")())[:5]
    with pytest.raises(InvalidInput, match=reason):
        read("purchases", frame + payload)


@pytest.mark.process
def test_a_schema_that_does_not_compile_names_its_cause(registry, read):
    with pytest.raises(InvalidInput, match=r"cannot be used: protoc says .*common.proto"):
        read("arrivals", registry.add(EVENTS, "PROTOBUF") + b"\0")


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=300)
@given(st.binary(max_size=30))
@pytest.mark.process
def test_any_bytes_give_a_command_or_a_reason(registry, read, noise):
    frame = registry.add((SHIPPED / "commands.proto").read_text(), "PROTOBUF")
    try:
        assert read("commands", frame + b"\0\n\x03hat\x12\x04open" + noise).action == "open"
    except InvalidInput as error:
        assert str(error)
