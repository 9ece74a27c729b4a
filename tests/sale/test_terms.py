"""How the terms given at `open` are read, refused and written back."""

from datetime import UTC, datetime

import pytest

from sellthrough import Pricer
from sellthrough.sale.terms.reading import opening_terms, written_terms
from tests.sale.sales import refusal

SOUND = {"stock": 5, "buyers": 50, "max_price": 100}
END = "2030-01-31T18:00:00.000Z"


@pytest.mark.parametrize(
    ("given", "name", "value"),
    [
        ({}, "offer_ttl", 300),
        ({}, "currency", "USD"),
        ({}, "hold", False),
        ({"stock": 1}, "stock", 1),
        ({"stock": "1e12"}, "stock", 10**12),
        ({"max_price": 29.9}, "max_price", "29.90"),
        ({"max_price": "9.999"}, "max_price", "9.99"),
        ({"max_price": 10**13}, "max_price", "10000000000000.00"),
        ({"max_price": None, "prices": [7, 30, 9]}, "max_price", "30.00"),
        ({"prices": range(1, 2_001), "max_price": 2_500}, "max_price", "2500.00"),
        ({"min_price": "1.001"}, "min_price", "1.01"),
        ({"min_price": 0}, "min_price", "0.01"),
        ({"min_price": 100}, "min_price", "100.00"),
        ({"offer_ttl": 0.001}, "offer_ttl", 0.001),
        ({"offer_ttl": 366 * 86_400}, "offer_ttl", 31_622_400),
        ({"policy": " FIXED "}, "policy", "fixed"),
        ({"ends_at": 1_896_112_800}, "ends_at", END),
        ({"ends_at": "1896112800"}, "ends_at", END),
        ({"ends_at": " 2030-01-31t18:00:00z "}, "ends_at", END),
        ({"ends_at": "2030-01-31T20:00:00+02:00"}, "ends_at", END),
        ({"ends_at": datetime(2030, 1, 31, 18, tzinfo=UTC), "buyers": None}, "ends_at", END),
    ],
)
def test_a_term_is_read_as_the_seller_meant_it(given, name, value):
    assert Pricer(**SOUND | given).summary()[name] == value


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"stock": None}, "stock is missing"),
        ({"stock": 0}, "stock must be at least 1 to open a sale"),
        ({"stock": 10**12 + 1}, "stock must be a whole number from 0 to 1,000,000,000,000, not 1000000000001"),
        ({"stock": "many"}, "stock must be a number, not 'many'"),
        ({"stock": "1e31"}, "stock is out of range: '1e31'"),
        ({"add_stock": 1}, "add_stock belongs to update; open takes stock"),
        ({"buyers": None}, "buyers is missing; give it, or ends_at, or both"),
        ({"max_price": None}, "max_price is missing"),
        ({"max_price": 0.009}, "max_price must be from 0.01 to 10,000,000,000,000.00 USD, not 0.009"),
        ({"max_price": 10**13 + 1}, "max_price must be from 0.01 to"),
        ({"min_price": -1}, "min_price must be from 0.00 to"),
        ({"min_price": "low"}, "min_price must be a number"),
        ({"prices": []}, "prices must hold 1 to 2,000 prices, not 0"),
        ({"prices": "12"}, "prices must be a list of prices, not '12'"),
        ({"prices": 12}, "prices must be a list of prices, not 12"),
        ({"prices": [5, 101]}, "prices: 101.00 is outside min_price 0.01 and max_price 100.00"),
        ({"prices": [1.5], "currency": "JPY"}, "prices: 1.5 has more decimals than JPY, which has 0"),
        ({"currency": "XAU"}, "currency must be an ISO 4217 code such as USD, JPY or KWD, not 'XAU'"),
        ({"hold": "no"}, "hold must be true or false, not 'no'"),
        ({"currency": 840}, "currency must be an ISO 4217 code"),
        ({"ends_at": "at 18:00"}, "ends_at must be a time with a zone"),
        ({"offer_ttl": 0}, "offer_ttl must be from 0.001 to 31,622,400, not 0"),
        ({"ends_at": datetime(2030, 1, 31)}, "ends_at must be a time with a zone"),
        ({"ends_at": 1_896_112_800_000}, "ends_at must be a time with a zone"),
        ({"price": 5}, "price needs the policy fixed, not "),
        ({"policy": "fixed", "prior": []}, "prior needs the policy adaptive, not fixed"),
        ({"policy": "adaptive", "prior": [5]}, "prior must be a list of objects"),
        (
            {"policy": "adaptive", "prior": [{"price": 5, "offers": 2, "sales": 3}]},
            "prior: sales must be a whole number from 0 to 2, not 3",
        ),
    ],
)
def test_a_bad_term_is_refused_with_its_name_and_cause(given, message):
    assert refusal(Pricer, **SOUND | given).startswith(message)


@pytest.mark.parametrize(
    "given",
    [
        {"policy": "fixed", "price": "1.250", "currency": "KWD", "hold": True, "offer_ttl": 1.5, "ends_at": 90.25},
        {"policy": "capped-ucb", "prices": ["5.00", "7.50"], "min_price": "2.00", "delta": 0.1, "alpha": 2},
        {"policy": "adaptive", "seed": 4, "prior": [{"price": "5.00", "offers": 3, "sales": 0}]},
    ],
)
def test_terms_are_written_back_as_they_were_given(given):
    terms = opening_terms(SOUND | given)
    written = written_terms(terms)
    assert {name: written[name] for name in given} == given
    assert opening_terms(written) == terms
