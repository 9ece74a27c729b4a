from datetime import UTC
from zoneinfo import ZoneInfo

import pytest

from sellthrough.gateway.console.preview import preview, why_no_preview
from sellthrough.gateway.console.term_fields import FIELDS
from sellthrough.gateway.console.terms_form import TermsForm, texts_for_next_sale, texts_of
from sellthrough.sale.terms.kinds import DURATION
from sellthrough.sale.terms.reading import TERMS, opening_terms

BERLIN = ZoneInfo("Europe/Berlin")
PLAIN = {"stock": 50, "buyers": 500, "usual_price": 40}


def test_every_term_that_can_be_typed_has_a_field():
    assert FIELDS.keys() == {name for name, term in TERMS.items() if term.kind.metavar}


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"prices": ["19.99", "1024.5"], "hold": True, "offer_ttl": 0.25, "max_per_buyer": 2, "seed": 2**62},
        {"currency": "JPY", "ends_at": "2090-07-01T10:00:07Z", "starts_at": "2090-01-01T10:00:00Z", "max_step": 0.15},
        {"policy": "fixed", "price": 33, "cancel_window": 31_000_000},
    ],
)
def test_terms_come_back_from_their_form_as_they_were(more):
    terms = opening_terms(PLAIN | more)
    texts = texts_of(terms, BERLIN)
    assert opening_terms(TermsForm(texts, BERLIN).changed_terms()) == terms
    assert TermsForm(texts, BERLIN, before=texts).changed_terms() == {}


def test_the_next_sale_keeps_only_bounds_that_the_seller_chose():
    texts = texts_for_next_sale(opening_terms(PLAIN | {"max_price": 55}), UTC)
    assert (texts["min_price"], texts["max_price"]) == ("", "55.00")


def test_a_time_is_read_in_the_forms_zone():
    assert TermsForm({"ends_at": "2090-07-01T12:00"}, BERLIN).changed_terms() == {
        "ends_at": "2090-07-01T12:00:00+02:00"
    }


def test_each_bad_field_gets_its_own_error():
    texts = {"stock": "many", "usual_price": "9.999", "currency": "euro", "ends_at": "2090-10-29T02:30", "buyers": "5"}
    form = TermsForm(texts, BERLIN)
    form.changed_terms()
    assert form.errors.keys() == texts.keys() - {"buyers"}
    assert form.errors["stock"] == "“Stock” must be a number, not 'many'."
    assert "the clocks change in Europe/Berlin" in form.errors["ends_at"]


def test_a_change_sends_only_what_was_changed_and_cannot_empty_a_term():
    before = texts_of(opening_terms(PLAIN), UTC)
    form = TermsForm(before | {"stock": " 60 ", "usual_price": "", "currency": "EUR"}, UTC, before)
    assert form.changed_terms("USD") == {"stock": "60"}
    assert form.errors == {"usual_price": "“Usual price” cannot be removed during a sale, only changed."}


@pytest.mark.slow
def test_the_preview_shows_a_gain_where_the_usual_price_is_off_and_little_where_it_is_right():
    lower, right, higher = preview(opening_terms(PLAIN | {"stock": 200, "buyers": 1_000}), 0).crowds
    assert lower.gain > lower.margin and higher.gain > higher.margin
    assert abs(right.gain) < 0.06 * right.usual_revenue
    assert higher.usual_revenue == 200 * 4_000  # it sells out
    assert lower.prices["average"] < 4_000 < higher.prices["average"]


@pytest.mark.slow
def test_the_preview_runs_the_sellers_own_terms_and_scales_a_large_sale():
    terms = opening_terms({"stock": 10**5, "buyers": 10**7, "usual_price": 40, "policy": "fixed", "price": 10})
    higher = preview(terms, 0).crowds[-1]
    assert (higher.revenue, higher.usual_revenue) == (10**5 * 1_000, 10**5 * 4_000)


def test_without_a_usual_price_there_is_nothing_to_compare_with():
    assert "usual price" in why_no_preview(opening_terms({"stock": 1, "buyers": 5, "max_price": 9}))


@pytest.mark.parametrize("name", [name for name in FIELDS if TERMS[name].kind is DURATION])
def test_a_duration_needs_its_unit(name):
    form = TermsForm({name: "14"}, UTC)
    assert form.changed_terms() == {}
    assert "needs a unit: 14d for days" in form.errors[name]
    assert TermsForm({name: "14 h"}, UTC).changed_terms() == {name: "50400"}


def test_a_fixed_price_can_be_emptied_as_its_policy_goes():
    before = texts_of(opening_terms(PLAIN | {"policy": "fixed", "price": 30}), UTC)
    form = TermsForm(before | {"policy": "adaptive", "price": ""}, UTC, before)
    assert (form.changed_terms("USD"), form.errors) == ({"policy": "adaptive"}, {})
