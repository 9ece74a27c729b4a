"""`capped-ucb-paper` against the paper's rule written out plainly, and against the regret benchmark's fast runner."""

import math
import shutil

import numpy as np
import pytest

from sellthrough import Pricer
from sellthrough.sale.terms.reading import opening_terms
from tests.benchmarks import paper_sale

MAX_PRICE = 1_000
CENTS = 100 * MAX_PRICE

sales = pytest.mark.parametrize(
    ("stock", "buyers", "delta", "top_value"),
    [
        pytest.param(3_000, 12_000, None, 0.8, id="sells out"),
        pytest.param(5_000, 5_000, None, 0.8, id="stock is left"),
        pytest.param(2_000, 12_000, math.log(12_000) / math.sqrt(2_000), 0.7, id="finer ladder"),
        pytest.param(600, 4_000, 0.03, 0.6, id="many rungs"),
    ],
)


def terms_of(stock, buyers, delta):
    terms = {"policy": "capped-ucb-paper", "stock": stock, "buyers": buyers, "max_price": MAX_PRICE}
    return terms | ({"delta": delta} if delta else {})


def sale_rate(cents, top_value):
    """Values are uniform up to `top_value`, a share of max_price. A buyer pays if their rank is under this rate."""
    return 1 - cents / (top_value * CENTS)


def prices_of_the_product(terms, ranks, top_value):
    pricer, offered = Pricer(**terms), []
    for buyer, rank in enumerate(ranks):
        offer = pricer.offer(buyer, now=buyer)
        if offer.status == "sold_out":
            break
        offered.append(int(100 * offer.price))
        if rank < sale_rate(offered[-1], top_value):
            pricer.buy(buyer, now=buyer)
    return offered


def prices_of_the_paper(k, n, delta, ranks, top_value):
    """The paper's rule, in whole cents. It leaves ties open, and here they go to the higher price."""
    alpha, delta = math.log(n), delta or k ** (-1 / 3) * math.log(n) ** (2 / 3)
    ladder = [round(CENTS * price) for i in range(999) if (price := delta * (1 + delta) ** i) <= 1]
    offers, sold, offered = dict.fromkeys(ladder, 0), dict.fromkeys(ladder, 0), []

    def index(price):
        share = sold[price] / offers[price] if offers[price] else 1
        radius = alpha / (offers[price] + 1) + math.sqrt(alpha * share / (offers[price] + 1))
        return price * min(k, n * (share + radius))

    for rank in ranks:
        if sum(sold.values()) == k:
            break
        price = max(reversed(ladder), key=index)
        offered.append(price)
        offers[price] += 1
        sold[price] += rank < sale_rate(price, top_value)
    return offered


@sales
def test_the_product_offers_the_papers_prices(stock, buyers, delta, top_value):
    ranks = np.random.default_rng(1).random(buyers).tolist()
    expected = prices_of_the_paper(stock, buyers, delta, ranks, top_value)
    assert len(set(expected)) > 1
    assert prices_of_the_product(terms_of(stock, buyers, delta), ranks, top_value) == expected


@sales
@pytest.mark.skipif(not shutil.which("cc"), reason="the fast runner needs a C compiler")
@pytest.mark.process
def test_the_fast_runner_offers_the_products_prices(stock, buyers, delta, top_value, monkeypatch):
    monkeypatch.setattr(paper_sale, "BATCH", 700)
    terms, ranks = terms_of(stock, buyers, delta), np.random.default_rng(2).random(buyers).tolist()
    expected = prices_of_the_product(terms, ranks, top_value)
    policy = paper_sale.paper_policy(opening_terms(terms))
    rates = sale_rate(np.array(policy.ladder), top_value)

    batches = paper_sale.PaperSale(policy, rates).offered_prices(np.random.default_rng(2))
    assert np.concatenate(list(batches)).tolist() == expected
    revenue = sum(price for price, rank in zip(expected, ranks, strict=False) if rank < sale_rate(price, top_value))
    assert paper_sale.PaperSale(policy, rates).run(np.random.default_rng(2)) == revenue
