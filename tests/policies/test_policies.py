from collections import Counter
from datetime import UTC, datetime

import numpy as np
import pytest
from msgspec.structs import replace

from sellthrough import InvalidInput, Pricer
from sellthrough.analysis.simulation.benchmarks import clairvoyant
from sellthrough.analysis.simulation.demand import Demand
from sellthrough.analysis.simulation.selling import Buyers, sell
from sellthrough.analysis.simulation.study import Scenario
from sellthrough.demand.free_curve import infer
from sellthrough.policies.adaptive.memory import MEMORY
from sellthrough.policies.adaptive.planning import best_mix
from sellthrough.sale.events import Arrival, Command, Purchase
from sellthrough.sale.rules.catalog import Catalog
from sellthrough.sale.terms.reading import opening_terms
from tests.support.stored import Stored

DEMAND = Demand.named("lognormal", 100)
TERMS = {"stock": 200, "buyers": 2_000, "max_price": 100, "policy": "adaptive"}


def mean_revenue(delay_s=0, runs=6, **terms):
    crowds = (Scenario(DEMAND, 2_000, 1, delay_s).buyers(np.random.default_rng(run)) for run in range(runs))
    return np.mean([sell(opening_terms(TERMS | terms), buyers).revenue for buyers in crowds])


@pytest.mark.parametrize("delay_s", [0, 40])
@pytest.mark.slow
def test_adaptive_earns_nearly_what_a_clairvoyant_would(delay_s):
    assert mean_revenue(delay_s) > 0.95 * clairvoyant(DEMAND, opening_terms(TERMS), 2_000)


def test_the_stated_probability_is_the_real_one():
    drawn, stated = Counter(), {}
    earlier = [{"price": 20, "offers": 20, "sales": 15}, {"price": 60, "offers": 500, "sales": 15}]
    for seed in range(2_000):
        offer = Pricer(**TERMS, prices=[20, 60], prior=earlier, seed=seed).offer("a", now=0)
        drawn[offer.price] += 1
        stated[offer.price] = offer.probability
    assert (len(stated), sum(stated.values())) == (2, 1)
    assert {price: count / 2_000 for price, count in drawn.items()} == pytest.approx(stated, abs=0.025)


@pytest.mark.slow
def test_adaptive_gives_the_same_prices_however_events_are_batched():
    values = DEMAND.draw(np.random.default_rng(1), 1_500)

    def prices(batch):
        stored, offered = Stored(), []
        stored.catalog.command(Command("p", "open", terms=TERMS | {"offer_ttl": 200, "ends_at": 2_000}), 0)
        for number in range(len(values)):
            now_ms = 1_000 * (number - number % batch + batch)
            if batch > 1 and number % batch == 0:
                stored.catalog.advance(1_000 * number)
                stored.save(now_ms)
                stored.load()
            offered.append(stored.catalog.arrive(Arrival("p", str(number)), 1_000 * number, now_ms).price)
            if number >= 9 and offered[-10] and values[number - 9] >= float(offered[-10]):
                stored.catalog.purchase(Purchase("p", str(number - 9)), 1_000 * number)
        return offered

    assert prices(1) == prices(7) == prices(150)


@pytest.mark.parametrize("policy", ["adaptive", "capped-ucb"])
@pytest.mark.parametrize("guess", [700, 6_000, None])
@pytest.mark.slow
@pytest.mark.revenue
def test_with_an_end_the_guess_of_buyers_hardly_matters(policy, guess):
    best = clairvoyant(DEMAND, opening_terms(TERMS), 2_000)
    assert mean_revenue(policy=policy, buyers=guess, ends_at=2_000) > 0.93 * best


def test_a_sale_closes_at_its_end_and_honours_its_offers():
    pricer = Pricer(stock=5, max_price=10, ends_at=datetime.fromtimestamp(100, UTC))
    pricer.offer("a", now=99)
    assert pricer.offer("b", now=100).status == "closed"
    pricer.offer("c", now=101)
    assert (pricer.summary()["status"], pricer.buy("a").status) == ("closed", "confirmed")
    with pytest.raises(InvalidInput, match="with a zone"):
        Pricer(stock=5, max_price=10, ends_at="2030-01-01T10:00")
    late = Command("p", "open", terms={"stock": 5, "max_price": 10, "ends_at": "1970-01-01T00:00:01Z"})
    assert "has passed" in Catalog(0).command(late, 2_000).reason


@pytest.mark.parametrize("factor", [0.7, 1.3])
def test_adaptive_notices_a_shift(factor):
    values = Demand.named("normal", 100).draw(np.random.default_rng(0), 6_000)
    values[3_000:] *= factor
    outcome = sell(replace(opening_terms(TERMS), stock=600, buyers=6_000), Buyers(np.arange(6_000.0), values))
    before, after = (np.median([price for at, price, _ in outcome.path if t < at < t + 800]) for t in (2_000, 4_000))
    assert MEMORY.open(outcome.ledger.saved).shifts
    assert after / before == pytest.approx(factor, rel=0.12)


def test_a_sale_starts_from_what_an_earlier_one_learned():
    terms = TERMS | {"max_price": 2_000}
    earlier = Pricer(**terms)
    for id, value in enumerate(DEMAND.draw(np.random.default_rng(0), 1_000)):
        price = earlier.offer(id, now=id).price
        earlier.buy(id) if price and value >= float(price) else earlier.decline(id)
    assert 45 < Pricer(**terms, prior=earlier.summary()["prices"]).offer("a").price < 65
    assert Pricer(**terms).offer("a").price > 200


def test_the_inferred_curve_falls_and_passes_through_firm_evidence():
    means, spreads = infer((0,) * 60, ((10, 1_000, 50), (40, 1_000, 400)), 0.1)
    assert (means[10], means[40]) == pytest.approx((0.05, 0.4), rel=0.08)
    assert means == sorted(means)
    assert spreads[25] > 2 * spreads[40]


def test_a_known_curve_gets_the_mix_that_just_sells_the_stock():
    high, low, chance = best_mix([90, 80, 50], [0.1, 0.11, 0.5], [0, 0, 0], 3e7, 1e8, 1)
    assert (high, low, chance) == (0, 2, pytest.approx(0.5, abs=0.001))


def test_fixed_keeps_its_price_until_told_otherwise():
    pricer = Pricer(stock=5, policy="fixed", price=20)
    assert {pricer.offer(id).price for id in range(50)} == {20}
    pricer.update(price=15)
    assert pricer.offer("next").price == 15
    with pytest.raises(InvalidInput, match="buyers is missing"):
        pricer.update(policy="adaptive")
