"""A `Pricer` that is copied in mid-sale goes on alike."""

import copy
import pickle
import random

import pytest

from sellthrough import Pricer
from sellthrough.sale.policy import BUILT_IN


def answers(pricer, seconds):
    given = []
    for second in seconds:
        rng = random.Random(second)
        offer = pricer.offer(second, now=second, buyer_id=rng.randrange(60))
        given.append(offer)
        if offer.price and rng.uniform(0, 130) > offer.price:
            given.append(pricer.reserve(second, quantity=rng.randint(1, 2)))
        if second % 3 == 0:
            given.append(pricer.buy(second - 2))
        if second % 21 == 0:
            given.append(pricer.cancel(second - 23))
    return given


@pytest.mark.parametrize("policy", BUILT_IN)
@pytest.mark.parametrize("end", [{}, {"ends_at": 320}], ids=["buyers", "ends_at"])
@pytest.mark.parametrize(
    "copied", [copy.deepcopy, lambda pricer: pickle.loads(pickle.dumps(pricer))], ids=["deepcopy", "pickle"]
)
def test_a_copy_gives_the_same_answers_and_shares_nothing(policy, end, copied):
    original = Pricer(stock=150, buyers=300, max_price=100, offer_ttl=20, max_per_buyer=3, policy=policy, **end)
    for start in (0, 37, 150):
        answers(original, range(start, start + 20))
        twin, before = copied(original), original.summary()
        expected = answers(twin, range(start + 20, 2 * start + 37))
        assert original.summary() == before
        assert answers(original, range(start + 20, 2 * start + 37)) == expected
        assert original.summary() == twin.summary()
    assert original.revenue > 0


@pytest.mark.parametrize("policy", BUILT_IN)
def test_a_deep_copy_made_before_most_prices_were_tried_learns_alike(policy):
    def prices(pricer, seconds):
        offered = []
        for second in seconds:
            offered.append(pricer.offer(second, now=second).price)
            if offered[-1] and random.Random(second).uniform(0, 100) > offered[-1]:
                pricer.buy(second)
        return offered

    original = Pricer(stock=300, buyers=1_000, max_price=100, policy=policy)
    prices(original, range(5))
    twin = copy.deepcopy(original)
    expected = prices(original, range(5, 1_000))  # first, so that a copy that still reads the original is misled
    assert prices(twin, range(5, 1_000)) == expected
