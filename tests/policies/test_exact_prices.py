"""The two policies whose prices are fully specified: `capped-ucb-paper` and `fixed`."""

import math
import random

import pytest

from sellthrough import Pricer


def cents(offer):
    return int(offer.price * 100)


@pytest.mark.parametrize(("stock", "buyers"), [(300, 600), (1_500, 2_000), (4_000, 4_000)])
def test_the_paper_policy_offers_what_the_papers_formula_gives(stock, buyers):
    alpha, delta = math.log(buyers), min(0.5, stock ** (-1 / 3) * math.log(buyers) ** (2 / 3))
    counts = {round(10_000 * share): [0, 0] for i in range(99) if (share := delta * (1 + delta) ** i) <= 1}

    def index(price):
        offers, sales = counts[price]
        rate = sales / offers if offers else 1
        return price * min(stock, buyers * (rate + alpha / (offers + 1) + math.sqrt(alpha * rate / (offers + 1))))

    pricer, rng = Pricer(policy="capped-ucb-paper", stock=stock, buyers=buyers, max_price=100), random.Random(1)
    for id in range(500):
        price = max(counts, key=lambda price: (index(price), price))
        assert cents(pricer.offer(id, now=0)) == price
        counts[price][0] += 1
        if rng.uniform(0, 8_000) > price:
            counts[price][1] += pricer.buy(id).status == "confirmed"
    assert sum(offers > 0 for offers, _ in counts.values()) > 1


def test_a_tie_goes_to_the_higher_price():
    # With no sales the index is p · min(4, 16 / (N + 1)): 20 ties with an untried 10 at N = 7, both giving 40.
    pricer = Pricer(policy="capped-ucb-paper", stock=4, buyers=16, prices=[10, 20], alpha=1)
    assert [pricer.offer(id, now=0).price for id in range(9)] == [20] * 8 + [10]


def test_a_tie_between_two_tried_prices_goes_to_the_higher():
    pricer = Pricer(policy="capped-ucb-paper", stock=4, buyers=16, prices=[10, 20], alpha=0)
    assert [pricer.offer(id, now=0).price for id in range(4)] == [20, 10, 20, 20]


@pytest.mark.parametrize(
    ("bounds", "ladder"),
    [
        ({}, [7_840, 5_600, 4_000]),
        ({"min_price": 45}, [7_840, 5_600, 4_500]),
        ({"min_price": 80}, [8_000]),
    ],
)
def test_with_no_sales_the_paper_policy_walks_down_its_ladder(bounds, ladder):
    pricer = Pricer(policy="capped-ucb-paper", stock=5, buyers=50, max_price=100, delta=0.4, alpha=0, **bounds)
    assert [cents(pricer.offer(id, now=0)) for id in range(len(ladder) + 1)] == [*ladder, ladder[0]]


@pytest.mark.parametrize(
    ("terms", "price"),
    [
        ({"price": "19.99"}, 1_999),
        ({"price": 5, "min_price": 5, "max_price": 9}, 500),
        ({"max_price": 9}, 900),
        ({"prices": [7, 3], "max_price": 9}, 700),
    ],
)
def test_fixed_offers_its_price_or_else_the_highest_allowed(terms, price):
    offer = Pricer(policy="fixed", stock=1, **terms).offer("a")
    assert (cents(offer), offer.probability) == (price, 1)


def test_a_new_delta_gives_the_paper_policy_a_new_ladder():
    pricer = Pricer(policy="capped-ucb-paper", stock=5, buyers=50, max_price=100, delta=0.4, alpha=0)
    pricer.update(delta=0.5)
    assert [cents(pricer.offer(id, now=0)) for id in range(3)] == [7_500, 5_000, 7_500]
