import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sellthrough.policies.capped_ucb import INDEX_PLAN
from sellthrough.sale.events import Arrival, Command, Purchase
from sellthrough.sale.rules.catalog import Catalog


def opened(**terms):
    catalog = Catalog(0)
    assert catalog.command(Command("p", "open", terms=terms), 0).status == "applied"
    return catalog


def by_the_formula(prices, offers, sales, stock, buyers, alpha):
    """The rungs with the highest index. Rounding may decide between two that are equal on paper."""
    share = np.divide(sales, offers, out=np.ones(len(prices)), where=offers > 0)
    radius = alpha / (offers + 1) + np.sqrt(alpha * share / (offers + 1))
    index = prices * np.minimum(stock, buyers * (share + radius))
    return np.flatnonzero(index >= index.max() * (1 - 1e-13))


@given(
    stock=st.integers(5, 400),
    buyers=st.integers(2, 3_000),
    overrides=st.fixed_dictionaries({}, optional={"delta": st.floats(0.02, 0.6), "alpha": st.floats(0.01, 8)}),
    seed=st.integers(0, 2**32),
)
@pytest.mark.slow
def test_the_fast_choice_is_the_highest_index(stock, buyers, overrides, seed):
    catalog = opened(policy="capped-ucb-paper", stock=stock, buyers=buyers, max_price=500, **overrides)
    chooser, rng = catalog.sales["p"].pricing.runner.policy, np.random.default_rng(seed)
    prices, alpha = np.array(chooser.ladder), overrides.get("alpha", chooser.alpha)
    offers, sales, paying = np.zeros(len(prices)), np.zeros(len(prices)), []
    for id in map(str, range(300)):
        offer = catalog.arrive(Arrival("p", id), 0, 0)
        if offer.status == "sold_out":
            assert sales.sum() == stock
            break
        rung = chooser.ladder.index(offer.price * 100)
        assert rung in by_the_formula(prices, offers, sales, stock, buyers, alpha)
        offers[rung] += 1
        if rng.uniform(0, 50_000) > prices[rung]:
            paying.append((id, rung))
        if paying and rng.random() < 0.5:  # answers come late and out of order
            id, rung = paying.pop(rng.integers(len(paying)))
            catalog.purchase(Purchase("p", id), 0)
            sales[rung] += 1


@pytest.mark.parametrize("seed", range(4))
def test_the_default_offers_the_highest_index_for_what_is_left_of_the_sale(seed):
    catalog, rng = opened(stock=150, buyers=2_000, usual_price=100, offer_ttl=1), np.random.default_rng(seed)
    ledger, offers, sales = catalog.sales["p"].ledger, Counter(), Counter()
    for number in range(1_000):
        now_ms = 60_000 * number
        price = int(100 * catalog.arrive(Arrival("p", str(number)), now_ms, now_ms).price)
        ladder, outlook = catalog.sales["p"].pricing.runner.policy.ladder, INDEX_PLAN.open(ledger.saved)
        counts = ([offers[rung] for rung in ladder], [sales[rung] / outlook.answered.get(rung, 1) for rung in ladder])
        best = by_the_formula(np.array(ladder), *map(np.array, counts), outlook.stock, outlook.buyers, outlook.alpha)
        assert ladder.index(price) in best
        offers[price] += 1
        if rng.uniform(0, 15_000) > price and rng.random() < 0.3:
            sales[price] += catalog.purchase(Purchase("p", str(number)), now_ms).status == "confirmed"
    assert len(offers) > 2
    assert (outlook.stock, outlook.buyers) == pytest.approx((150 - sales.total(), 1_000), rel=0.15)


def test_the_paper_policy_has_the_proofs_constants():
    chooser = (
        opened(policy="capped-ucb-paper", stock=10_000, buyers=100_000, max_price=100).sales["p"].pricing.runner.policy
    )
    delta = 10_000 ** (-1 / 3) * math.log(100_000) ** (2 / 3)
    assert chooser.alpha == pytest.approx(math.log(100_000))
    assert chooser.ladder == tuple(round(10_000 * p) for i in range(99) if (p := delta * (1 + delta) ** i) <= 1)


def test_the_paper_ladder_has_prices_for_a_tiny_stock():
    assert opened(policy="capped-ucb-paper", stock=1, buyers=1000, max_price=1).sales[
        "p"
    ].pricing.runner.policy.ladder == (50, 75)
