"""Stored amounts are in minor units, so a currency must never lose or change its decimals."""

import json
from pathlib import Path

from tests.sale.sales import pricer

FIRST_RELEASE = json.loads((Path(__file__).parents[1] / "samples" / "currencies-1.json").read_text())


def test_every_currency_of_the_first_release_keeps_its_decimals():
    prices = {code: pricer(currency=code, price=7).offer("a").price for code in FIRST_RELEASE}
    assert set(prices.values()) == {7}
    assert {code: -price.as_tuple().exponent for code, price in prices.items()} == FIRST_RELEASE


def test_a_code_is_read_in_any_case_and_with_spaces_around_it():
    assert pricer(currency=" eur ").offer("a").currency == "EUR"
