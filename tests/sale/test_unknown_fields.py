"""Commands with fields that are not terms, from the record's bytes to the result."""

import json

import pytest

from sellthrough.sale.events.decoding import DECODERS
from sellthrough.sale.rules.catalog import Catalog
from tests.sale.sales import TERMS, arrive, opened, pricer, refusal


def send(catalog, action, **fields):
    record = json.dumps({"product_id": "p", "action": action, **fields}).encode()
    return catalog.apply(DECODERS["commands"].one(record), 0, 0)


@pytest.mark.parametrize(
    ("name", "term"),
    [("minPrice", "min_price"), ("min_prise", "min_price"), ("start_at", "starts_at"), ("cart_ttl_ms", "cart_ttl")],
)
def test_a_near_miss_is_refused_with_the_likely_name(name, term):
    catalog = Catalog(0)
    for result in (send(catalog, "open", **TERMS, **{name: 5}), send(opened(), "update", stock=9, **{name: 5})):
        assert (result.status, result.stock != 9) == ("refused", True)
        assert name in result.reason and result.reason.endswith(f"did you mean {term}?")
    assert not catalog.sales
    assert refusal(pricer, **{name: 5}).endswith(f"did you mean {term}?")


def test_other_unknown_fields_are_ignored_and_listed():
    catalog = Catalog(0)
    result = send(catalog, "open", **TERMS, starts_at=5, note="x", sold=3, venue=None)
    assert (result.status, result.ignored) == ("applied", ["note", "sold"])
    assert arrive(catalog, "a").status == "not_started"


def test_a_near_miss_beside_the_term_itself_is_only_listed():
    result = send(opened(), "update", min_price=5, minPrice=6)
    assert (result.status, result.ignored) == ("applied", ["minPrice"])


def test_a_pause_lists_terms_and_near_misses_as_ignored():
    result = send(opened(), "pause", minPrice=6, stock=9)
    assert (result.status, result.stock, result.ignored) == ("applied", 2, ["minPrice", "stock"])
