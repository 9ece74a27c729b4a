"""The checks of `sellthrough check-policy`: the built-in policies pass them, and each finds the fault it is for."""

import itertools
import random
from datetime import datetime

import pytest

from sellthrough import InvalidInput, Policy
from sellthrough.analysis.policy_checks import check_policy
from sellthrough.sale.policy import BUILT_IN, Policies
from tests.policies.test_mistakes import policy_with, raising

pytestmark = pytest.mark.failing_policy


def not_ok(policy):
    policies = Policies()
    verdicts = check_policy(policy if isinstance(policy, str) else policies.add_own(policy), policies, {})
    return {verdict.check: verdict for verdict in verdicts if verdict.status != "ok"}


@pytest.mark.parametrize("policy", BUILT_IN)
def test_a_built_in_policy_passes_without_a_note(policy):
    assert not_ok(policy) == {}


def within(sale, price):
    return min(max(price, sale.min_price), sale.max_price)


class CountsOutsideItsState(Policy):
    name, offers = "own", 0

    def choose_price(self, sale):
        self.offers += 1
        return within(sale, 5_000 + self.offers)


class CountsOnItsClass(Policy):
    """Each sale sets the count back, so that only a preview's call shows."""

    name = "own"

    def start(self, sale, terms_before):
        if not self.state:
            self.state["begun"], CountsOnItsClass.offers = True, 0

    def choose_price(self, sale):
        CountsOnItsClass.offers += 1
        return within(sale, 5_000 + self.offers)


def by_the_year(self, sale):
    return within(sale, datetime.now().year)


def first_bound(self, sale):
    return self.state.setdefault("price", sale.min_price)


def own_offers_alone(self, sale):
    mine = self.state.setdefault("prices", [])
    if any(price not in mine for price in sale.tallies):
        raising()
    mine += {sale.min_price, *(sale.prices or ())} - {*mine}
    return sale.min_price


calls = itertools.count()
FAULTS = [
    ("the same offers twice", "sale.seed", policy_with(lambda _, sale: random.randint(sale.min_price, sale.max_price))),
    ("the same offers twice", "between sales", policy_with(lambda _, sale: within(sale, 500 + next(calls) % 997))),
    ("the same offers twice", "by_the_year calls datetime.now()", policy_with(by_the_year)),
    ("the same offers twice", "KeyError: 'oops'", policy_with(lambda _, sale: sale.min_price, on_offer=raising)),
    ("the same offers through restarts", "visitor 4 got 50.04, but 50.01 with restarts", CountsOutsideItsState),
    ("the same offers through copies", "visitor 8 got 50.08, but 50.01 with copies", CountsOutsideItsState),
    ("the same offers through previews", "visitor 1 got 50.01, but 50.02 with previews", CountsOnItsClass),
    ("odd terms", "it chose 0", policy_with(lambda _, sale: sale.max_price - 1)),
    ("new bounds", "at visitor 51, the policy own failed: it chose 100", policy_with(first_bound)),
    ("taking over a running sale", "at visitor 51", policy_with(own_offers_alone)),
]


@pytest.mark.parametrize(("check", "cause", "policy"), FAULTS, ids=[f"{check}: {cause}" for check, cause, _ in FAULTS])
def test_a_check_finds_its_fault_and_gives_the_terms_that_show_it(check, cause, policy):
    verdict = not_ok(policy)[check]
    assert (verdict.status, "max_price" in verdict.terms) == ("failed", True)
    assert cause in verdict.cause


def test_a_policy_that_leans_on_a_term_that_a_seller_can_give_gets_notes_alone():
    verdicts = not_ok(policy_with(lambda _, sale: sale.usual_price + 0 * sale.buyers))
    assert {check: verdict.status for check, verdict in verdicts.items()} == dict.fromkeys(
        ["sales without a usual price", "sales without buyers", "bounds that leave out the usual price"], "note"
    )


def test_a_policy_may_refuse_odd_terms_but_one_that_refuses_plain_ones_does_not_pass():
    def refuse_narrow_bounds(cls, terms):
        if terms.min_price == terms.max_price:
            raise ValueError("it needs room")

    below_the_top = {"choose": lambda _, sale: sale.max_price - 1}
    assert not_ok(policy_with(**below_the_top, check_terms=classmethod(refuse_narrow_bounds))) == {}
    with pytest.raises(InvalidInput, match="no check can run, since the policy own refuses these terms"):
        not_ok(policy_with(check_terms=classmethod(raising)))
