"""Only real demand teaches: not failed charges, a haggler, a crawler or a preview."""

import math
import random

import pytest

from sellthrough import Pricer
from sellthrough.demand.observations import OBSERVATIONS
from sellthrough.sale.events import Arrival
from tests.policies.shop import DAY, HOUR, LEARNERS, evenly, revenue, visitors
from tests.sale.sales import answer, command
from tests.support.stored import Stored

pytestmark = pytest.mark.parametrize("policy", LEARNERS)
TERMS = {"stock": 80, "buyers": 800, "max_price": 300}
CROWDS = [visitors(evenly(800, 6 * HOUR), seed=seed) for seed in range(3)]


def orders_learned(stored):
    return [counts.orders for counts in OBSERVATIONS.copy_from(stored.catalog.sales["p"].ledger.saved).prices.values()]


@pytest.mark.parametrize(
    "intruders",
    [[(at + 1, math.inf) for at in evenly(120, 6 * HOUR)], [(at + 1, 0) for at in evenly(250, 40)]],
    ids=["failed charges", "a crawler"],
)
@pytest.mark.revenue
def test_revenue_holds_up_against(policy, intruders):
    calm, disturbed = (
        sum(revenue(sorted(crowd + others), **TERMS, policy=policy) for crowd in CROWDS) for others in ([], intruders)
    )
    assert disturbed > 0.9 * calm


@pytest.mark.parametrize(("after_s", "restock", "sales"), [(20, True, 0), (20, False, 1), (14 * DAY, True, 1)])
def test_only_a_prompt_cancel_counts_as_a_failed_charge(policy, after_s, restock, sales):
    stored = Stored()
    command(stored.catalog, "open", **TERMS, policy=policy)
    stored.catalog.arrive(Arrival("p", "a"), 0, 0)
    answer(stored.catalog, "a")
    assert answer(stored.catalog, "a", 1_000 * after_s, "cancel", restock=restock).status == "cancelled"
    assert orders_learned(stored) == [sales]


def prices_of_real_visitors(policy, meanwhile):
    pricer, prices = Pricer(**TERMS, policy=policy), []
    for number, (at, value) in enumerate(CROWDS[0][:400]):
        meanwhile(pricer, number, at)
        prices.append(pricer.offer(number, now=at).price)
        if value >= prices[-1]:
            pricer.buy(number)
    return prices


def test_previews_get_a_price_and_change_nobody_elses(policy):
    def preview(pricer, number, at):
        assert pricer.offer(f"preview{number}", now=at, learn=False).status == "offered"
        pricer.decline(f"preview{number}")

    assert prices_of_real_visitors(policy, preview) == prices_of_real_visitors(policy, lambda *_: None)


def test_a_buyer_who_declines_and_asks_again_keeps_the_price_and_counts_once(policy):
    pricer, prices = Pricer(**TERMS, policy=policy), set()
    for number in range(300):
        prices.add(pricer.offer(number, now=3 * number, buyer_id="ann").price)
        pricer.decline(number)
    assert (len(prices), sum(row["offers"] for row in pricer.summary()["prices"])) == (1, 1)


def test_asking_again_does_not_keep_a_price_beyond_the_first_offers_expiry(policy):
    pricer, shown = Pricer(**TERMS, policy=policy, offer_ttl=600), []
    for number, (at, value) in enumerate(CROWDS[0][:200]):
        shown.append((at, pricer.offer(f"ann{number}", now=at, buyer_id="ann").price))
        pricer.decline(f"ann{number}")
        if value >= pricer.offer(number, now=at).price:
            pricer.buy(number)
    assert len({price for at, price in shown if at <= 600}) == 1
    assert len({price for _, price in shown}) > 2


def test_a_buyer_who_declines_and_then_buys_counts_as_one_offer_that_sold(policy):
    pricer = Pricer(**TERMS, policy=policy)
    pricer.offer("first", now=0, buyer_id="ann")
    pricer.decline("first")
    pricer.offer("second", now=5, buyer_id="ann")
    pricer.buy("second")
    assert [(row["offers"], row["sales"]) for row in pricer.summary()["prices"]] == [(1, 1)]


@pytest.mark.parametrize("first_try", [("reserve", "decline"), ("buy", "cancel")])
def test_a_second_try_that_is_paid_teaches_one_sale(policy, first_try):
    stored = Stored()
    command(stored.catalog, "open", **TERMS, policy=policy)
    for arrival_id, actions in (("first", first_try), ("second", ["buy"])):
        stored.catalog.arrive(Arrival("p", arrival_id, "ann"), 0, 0)
        for action in actions:
            answer(stored.catalog, arrival_id, 0, action)
    assert orders_learned(stored) == [1]


@pytest.mark.parametrize("rules", [{}, {"price_interval": 300, "max_step": 0.1}])
def test_everything_learned_survives_restarts(policy, rules):
    def answers(restart):
        stored, rng, given = Stored(), random.Random(1), []
        terms = {"stock": 120, "buyers": 400, "usual_price": 90, "ends_at": 2 * HOUR, "offer_ttl": 120} | rules
        command(stored.catalog, "open", **terms, policy=policy)
        for number, at in enumerate([*evenly(80, 10), *(10 + at for at in evenly(350, HOUR))]):
            now_ms = round(1_000 * at)
            stored.catalog.advance(now_ms)
            if restart and number % 3 == 0:
                stored.save(now_ms)
                stored.load()
            arrival = Arrival("p", str(number), rng.choice([None, None, "ann", "bob"]), rng.random() > 0.1)
            given.append(stored.catalog.arrive(arrival, now_ms, now_ms))
            for behind, action, chance in (
                (1, "reserve", 0.3),
                (2, "decline", 0.2),
                (4, "buy", 0.2),
                (6, "cancel", 0.1),
            ):
                if number > 85 and rng.random() < chance:
                    given.append(answer(stored.catalog, str(number - behind), now_ms, action))
        return given

    assert answers(restart=True) == answers(restart=False)
