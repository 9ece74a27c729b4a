"""Prices in steps, and the warning for currencies that are paid so."""

import random
from decimal import Decimal

import pytest

from sellthrough import Policy, Pricer
from sellthrough.sale.policy import BUILT_IN
from tests.sale.sales import refusal

TERMS = {"stock": 100, "buyers": 400, "min_price": 5, "max_price": 9_990}


def prices_offered(pricer, ids):
    rng, prices = random.Random(1), set()
    for id in ids:
        if price := pricer.offer(id, now=id).price:
            prices.add(price)
            if rng.uniform(0, 0.6) * float(pricer.summary(outlook=False)["max_price"]) > price:
                pricer.buy(id)
    assert prices
    return prices


@pytest.mark.parametrize("policy", BUILT_IN)
@pytest.mark.parametrize(
    ("currency", "step", "low", "high"),
    [("HUF", "1", "0.02", "9990"), ("CHF", "0.05", "1.02", "49.95"), ("JPY", "50", "70", "3000")],
)
def test_every_price_is_a_multiple_of_the_step_inside_the_bounds(policy, currency, step, low, high):
    pricer = Pricer(**TERMS | {"min_price": low, "max_price": high}, policy=policy, currency=currency, price_step=step)
    assert pricer.warnings == []
    for price in prices_offered(pricer, range(300)):
        assert price % Decimal(step) == 0 and Decimal(low) <= price <= Decimal(high)


@pytest.mark.parametrize("policy", BUILT_IN)
def test_a_step_given_in_mid_sale_holds_at_once(policy):
    pricer = Pricer(**TERMS, policy=policy)
    prices_offered(pricer, range(100))
    pricer.update(price_step=10)
    assert {price % 10 for price in prices_offered(pricer, range(100, 200))} == {0}


@pytest.mark.parametrize(("currency", "step"), [("HUF", "1.00"), ("TWD", "1.00"), ("CHF", "0.05")])
def test_open_points_out_a_currency_that_is_paid_in_larger_steps(currency, step):
    (warning,) = Pricer(**TERMS, currency=currency).warnings
    assert warning.startswith(currency)
    advised = warning.split("price_step ")[1].split()[0]  # for HUF it is the smallest coin, 5
    assert Decimal(advised) % Decimal(step) == 0
    assert Pricer(**TERMS, currency=currency, price_step=advised).warnings == []


@pytest.mark.parametrize("terms", [{"currency": "USD"}, {"currency": "JPY"}, {"currency": "HUF", "policy": "fixed"}])
def test_open_is_silent_where_every_price_can_be_paid(terms):
    assert Pricer(**TERMS, **terms).warnings == []


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"prices": [10, 12]}, "the price 12.00 is not a multiple"),
        ({"min_price": 11, "max_price": 14}, "no price from 11.00 to max_price 14.00 is a multiple"),
    ],
)
def test_terms_that_do_not_fit_the_step_are_refused(terms, message):
    assert refusal(Pricer, **TERMS | terms, price_step=5).startswith(message)


def test_the_price_of_a_policy_that_ignores_the_step_is_rounded_to_it():
    class Careless(Policy):
        name = "careless"

        def choose_price(self, sale):
            return 1_234

    assert Pricer(**TERMS, policy=Careless, price_step="0.05").offer("a").price == Decimal("12.35")
