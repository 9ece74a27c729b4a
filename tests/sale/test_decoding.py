import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sellthrough import InvalidInput, Pricer
from sellthrough.sale import limits
from sellthrough.sale.events import Arrival, Command
from sellthrough.sale.events.decoding import DECODERS
from sellthrough.sale.rules.catalog import Catalog
from sellthrough.sale.terms.reading import TERM_NAMES
from sellthrough.streams.entries import Entry, dump_entry, load_entry

read_command, read_arrival, read_purchase = (decoder.one for decoder in DECODERS.values())
CLEAN = '{"product_id": "é", "arrival_id": "7"}'


@pytest.mark.parametrize(
    "value",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode() + b"\r\n",
        CLEAN.replace('"7"', "7").encode(),
        CLEAN.replace("}", ', "buyer_id": null, "kind": "visit", "cart": {"a": NaN}}').encode(),
    ],
)
def test_ordinary_variations_read_the_same(value):
    assert read_arrival(value) == Arrival("é", "7")


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (None, "tombstone"),
        (b"{product_id: 1}", "not valid JSON"),
        (CLEAN[:-5].encode(), "cut-off JSON"),
        (b'{"product_id": "p"}', "arrival_id is missing"),
        (b'{"product_id": 1.5, "arrival_id": "a"}', "product_id must be a string or an integer"),
        (b'{"product_id": "p", "arrival_id": "a", "action": "steal"}', "action must be one of"),
        (b'{"product_id": "\\ud800", "arrival_id": "a"}', "product_id is not valid Unicode"),
        (b"\0\0\0\0\x2a" + CLEAN.encode(), r"schema-registry frame \(schema id 42\)"),
        (CLEAN.replace("7", "7" * 257).encode(), "arrival_id must have 1 to 256"),
        (CLEAN.replace("}", ', "x": ' + "[" * 101 + "]" * 101 + "}").encode(), "nested deeper"),
        (CLEAN.encode() + b" " * limits.RECORD_BYTES, "the limit is 262,144"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_an_unreadable_record_is_named(value, cause):
    with pytest.raises(InvalidInput, match=cause):
        read_purchase(value)


anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters()),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=2),
    max_leaves=4,
)


@given(st.dictionaries(st.sampled_from(TERM_NAMES), anything, max_size=2))
@pytest.mark.slow
def test_any_terms_are_applied_or_refused_and_can_be_journaled(terms):
    catalog, sound = Catalog(0), {"product_id": "p", "stock": 5, "buyers": 50, "max_price": 10}
    for document in (sound | terms | {"action": "open"}, {"product_id": "p", "action": "update"} | terms):
        with suppress(InvalidInput):
            command = read_command(json.dumps(document).encode())
            assert catalog.command(command, 0).status in ("applied", "refused")
            assert load_entry(dump_entry(Entry(0, [command]))).events == [command]
            catalog.arrive(Arrival("p", document["action"]), 0, 0)


def test_the_limits_on_products_and_open_offers_are_refusals(monkeypatch):
    monkeypatch.setattr(limits, "PRODUCTS_PER_PARTITION", 1)
    monkeypatch.setattr(limits, "OPEN_OFFERS_PER_SALE", 1)
    catalog, terms = Catalog(0), {"stock": 5, "buyers": 5, "max_price": 5}
    catalog.command(Command("a", "open", terms=terms), 0)
    assert "limit of 1 products" in catalog.command(Command("b", "open", terms=terms), 0).reason
    pricer = Pricer(**terms)
    assert [pricer.offer(id).status for id in "ab"] == ["offered", "overloaded"]


def test_a_command_keeps_its_id_and_its_exact_terms():
    record = (
        b'{"product_id": "p", "action": "Open", "command_id": 7, "stock": 5000, "hold": true, "buyers": null,'
        b' "prices": [19.990, 25], "seed": 9223372036854775808, "note": "ignored"}'
    )
    terms = {"stock": 5_000, "hold": True, "prices": ["19.990", 25], "seed": "9223372036854775808"}
    assert read_command(record) == Command("p", "open", "7", terms, ["note"])


def test_a_command_without_an_action_is_told_the_choices():
    with pytest.raises(InvalidInput, match="action is missing; use one of open, update, pause, resume, close"):
        read_command(b'{"product_id": "p"}')


def test_well_formed_records_are_read_as_one_batch():
    assert DECODERS["arrivals"].all_plain([CLEAN.encode()] * 2) == [Arrival("é", "7")] * 2
    assert DECODERS["arrivals"].all_plain([]) == []


def test_many_brackets_side_by_side_are_not_deep_nesting():
    assert read_arrival(CLEAN.replace("}", ', "x": [' + "[]," * 200 + "[]]}").encode()) == Arrival("é", "7")
