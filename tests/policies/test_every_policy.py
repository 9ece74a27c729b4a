"""What every policy must do. A new one gets these checks by being discovered."""

import random

import pytest

from sellthrough import Pricer
from sellthrough.sale.policy import BUILT_IN
from tests.sale.sales import answer, arrive, command
from tests.support.stored import Stored

TERMS = {"stock": 200, "buyers": 2_000, "max_price": 100}
pytestmark = pytest.mark.parametrize("policy", BUILT_IN)


@pytest.mark.parametrize(
    "bounds",
    [
        {"max_price": "0.01"},
        {"max_price": 7, "currency": "JPY"},
        {"min_price": 99.5},
        {"prices": [3, 3.01, 40]},
        {"max_price": 10**13, "stock": 10**12, "buyers": 1},
        {"stock": 1, "buyers": 10**12},
    ],
)
def test_it_stays_inside_odd_terms(policy, bounds):
    pricer = Pricer(**TERMS | bounds, policy=policy)
    low, high = (float(pricer.summary()[name]) for name in ("min_price", "max_price"))
    for id in range(80):
        offer = pricer.offer(id, now=id)
        if offer.price:
            assert low <= float(offer.price) <= high
            assert (offer.policy, 0 < offer.probability <= 1) == (policy, True)
            assert float(offer.price) in bounds.get("prices", [float(offer.price)])
        if id % 7 == 6:
            pricer.buy(id - 3)


@pytest.mark.parametrize("earlier", BUILT_IN)
def test_it_takes_over_a_running_sale_and_obeys_new_bounds_at_once(policy, earlier):
    pricer = Pricer(**TERMS, policy=earlier)
    for id in range(10):
        pricer.offer(id, now=id)
    pricer.update(policy=policy, min_price=11, max_price=13)
    assert pricer.buy(9).status == "confirmed"
    for id in range(10, 30):
        offer = pricer.offer(id, now=id)
        assert (offer.policy, 11 <= offer.price <= 13) == (policy, True)


@pytest.mark.parametrize("end", [{}, {"ends_at": 150}], ids=["buyers", "ends_at"])
def test_it_makes_the_same_offers_through_restarts(policy, end):
    def offers(restart):
        stored, rng, made = Stored(), random.Random(1), []
        command(stored.catalog, "open", **TERMS | {"stock": 30, "buyers": 120} | end, policy=policy)
        for second in range(100):
            if restart and second % 3 == 0:
                stored.save(1_000 * second)
                stored.load()
            if second == 50:
                command(stored.catalog, "update", 50_000, add_stock=10, max_price=90)
            made.append(arrive(stored.catalog, str(second), 1_000 * second))
            if second >= 2 and made[-3].price and rng.uniform(0, 110) > made[-3].price:
                answer(stored.catalog, str(second - 2), 1_000 * second)
        return made

    assert offers(restart=True) == offers(restart=False)
