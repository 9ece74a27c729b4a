"""What is made from the terms' declarations is current, and keeps what was released."""

import json
import re

import msgspec

from sellthrough.sale.terms import Terms
from sellthrough.sale.terms.declaration import declared_in
from sellthrough.sale.terms.reading import TERMS
from sellthrough.streams.registry.published import fields_of
from tests.generate import ROOT, files

RELEASED_FIELDS = {  # numbered from 1
    "commands": """product_id action command_id stock buyers ends_at max_price min_price prices currency offer_ttl
    hold policy seed repeat_window cancel_window starts_at cart_ttl max_cart_time max_quantity max_per_buyer price_step
    usual_price traffic price_interval max_step price_ending unsold_value prior delta alpha price add_stock""",
    "arrivals": "product_id arrival_id buyer_id learn",
    "purchases": "product_id arrival_id action quantity attempt_id restock",
}


def test_the_generated_files_are_current():
    stale = [path for path, text in files().items() if (ROOT / path).read_text("utf-8") != text]
    assert not stale, "run `make generate`"


def test_released_fields_keep_their_numbers_and_no_number_is_taken_twice():
    for topic, names in RELEASED_FIELDS.items():
        numbered = [(field.number, field.name) for field in fields_of(topic)]
        assert numbered[: len(names.split())] == list(enumerate(names.split(), 1))
        assert len(dict(numbered)) == len(numbered)


def test_a_declaration_fits_its_kind_and_names_only_terms():
    for term in declared_in(Terms):
        assert term.attribute.endswith(term.kind.suffix), f"call it {term.attribute}{term.kind.suffix}"
        assert set(re.findall(r"`(.*?)`", term.meaning + term.default)) <= TERMS.keys()


def test_a_term_that_is_left_out_is_not_stored():
    stored = msgspec.json.encode(Terms(stock=1, buyers=None, max_price=5))
    assert json.loads(stored) == {"stock": 1, "buyers": None, "max_price": 5}
