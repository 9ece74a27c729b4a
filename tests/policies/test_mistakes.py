"""A mistake in a policy costs its own sale's prices, and nothing else."""

import sys
from dataclasses import dataclass, field

import numpy as np
import pytest
from msgspec.structs import replace

from sellthrough import Policy, Pricer
from sellthrough.analysis.simulation.study import terms_by_policy
from sellthrough.sale.events import Arrival, Command
from sellthrough.sale.policy import Policies
from tests.sale.sales import TERMS, answer, arrive, command, on_sale, refusal, restarted
from tests.support.stored import Stored

pytestmark = pytest.mark.failing_policy
USUAL = {"stock": 2, "usual_price": 20}


def policy_with(choose=lambda self, sale: 3_000, **members):
    return type("Own", (Policy,), {"name": "own", "choose_price": choose, **members})


def raising(*_):
    raise KeyError("oops")


def selling(policy, **terms):
    """Product "p" under the policy, in a catalog that can be restarted."""
    policies = Policies()
    stored = Stored(policies)
    assert command(stored.catalog, "open", policy=policies.add_own(policy), **USUAL | terms).status == "applied"
    return stored


MISTAKES = {
    "KeyError: 'oops'": policy_with(raising),
    "SystemExit": policy_with(lambda self, sale: sys.exit(1)),
    "it chose 30.0": policy_with(lambda self, sale: 30.0),
    "it chose None": policy_with(lambda self, sale: None),
    "it chose True": policy_with(lambda self, sale: True),
    "from 1000 to 4000": policy_with(lambda self, sale: 30),
    "it chose 4001": policy_with(lambda self, sale: 4_001),
    "its probability 7.0": policy_with(probability=7),
    "needs a method choose_price": type("Own", (Policy,), {"name": "own"}),
    "has no setter": policy_with(lambda self, sale: setattr(sale, "sold", 0)),
    "immutable": policy_with(lambda self, sale: setattr(sale.terms, "stock", 99)),
    "mappingproxy": policy_with(lambda self, sale: sale.tallies.clear()),
    "a sale has no buyer_id": policy_with(lambda self, sale: sale.buyer_id),
    "after a restart": policy_with(lambda self, sale: self.state.update({3_000: 1}) or 3_000),
    "unsupported": policy_with(lambda self, sale: self.state.update(kept=object()) or 3_000),
    "the limit is 65,536": policy_with(lambda self, sale: self.state.update(kept="x" * 70_000) or 3_000),
    "no attribute 'saved'": policy_with(lambda self, sale: self.saved.update(slip=1)),
    "oops": policy_with(start=raising),
}


@pytest.mark.parametrize("learn", [True, False])
@pytest.mark.parametrize("cause", MISTAKES)
def test_a_sale_whose_policy_fails_goes_on_at_its_usual_price_through_restarts(cause, learn):
    stored = selling(MISTAKES[cause])
    assert stored.catalog.apply(Arrival("p", "first", learn=learn), 0, 0).price == 20
    catalog = restarted(stored)
    assert [arrive(catalog, id).price for id in "abc"] == [20] * 3
    assert [answer(catalog, id).status for id in "abc"] == ["confirmed", "confirmed", "sold_out"]
    assert cause in catalog.sales["p"].ledger.policy_error


def test_without_a_usual_price_it_pauses_and_other_products_sell_on():
    stored = selling(policy_with(raising), usual_price=None, max_price=50)
    stored.catalog.command(Command("q", "open", terms=TERMS), 0)
    assert arrive(stored.catalog, "a").status == "paused"
    catalog = restarted(stored)
    assert (arrive(catalog, "b").status, catalog.apply(Arrival("q", "a"), 0, 0).status) == ("paused", "offered")


def test_the_seller_is_told_at_once_and_until_the_paused_sale_is_resumed():
    sale = Pricer(policy=policy_with(start=raising), stock=2, min_price=9, max_price=50)
    assert "oops" in sale.warnings[0]
    sale.update(policy="fixed", price=20)
    assert ("`resume`" in sale.warnings[0], sale.offer("a").status) == (True, "paused")
    sale.resume()
    assert (sale.offer("b").price, sale.summary()["policy_error"]) == (20, None)


@pytest.mark.parametrize("name", ["observations", "grid", "traffic"])
def test_its_state_is_apart_from_the_built_in_policies(name):
    sale = Pricer(
        policy=policy_with(lambda self, sale: self.state.update(marks=1) or 3_000, name=name), buyers=9, **USUAL
    )
    assert (sale.offer("a").price, sale.summary()["policy_error"]) == (30, None)
    sale.update(policy="capped-ucb")
    assert (sale.offer("b").status, sale.summary()["policy_error"]) == ("offered", None)


def test_a_policy_that_fails_in_a_checkout_leaves_that_order_whole():
    sale = Pricer(policy=policy_with(on_offer=raising), **USUAL)
    sale.offer("a")
    assert (sale.reserve("a", quantity=2).total, sale.buy("a").total, sale.revenue) == (60, 60, 60)
    assert "oops" in sale.summary()["policy_error"]


@pytest.mark.parametrize("mend", [Pricer.resume, lambda sale: sale.update(add_stock=1)], ids=["resume", "update"])
def test_it_is_tried_again_from_its_last_good_state(mend):
    faults = [False, True, False]

    def choose(self, sale):
        self.state["offers"] = self.state.get("offers", 0) + 1
        return raising() if faults.pop() else 3_000 + self.state["offers"]

    sale = Pricer(policy=policy_with(choose), **USUAL)
    assert [str(sale.offer(id).price) for id in "abc"] == ["30.01", "20.00", "20.00"]
    mend(sale)
    assert (str(sale.offer("d").price), sale.summary()["policy_error"]) == ("30.02", None)


def test_a_worker_that_lacks_a_stored_sales_policy_keeps_its_state():
    stored = selling(policy_with(lambda self, sale: self.state.update(kept=1) or 3_000))
    arrive(stored.catalog, "a")
    stored.policies = Policies()
    assert restarted(stored).changed == {"p"}  # so that the error is saved, and seen
    assert command(stored.catalog, "update", add_stock=1).status == "applied"
    assert arrive(restarted(stored), "b").price == 20
    ledger = restarted(stored).sales["p"].ledger
    assert ("not 'own'" in ledger.policy_error, bytes(ledger.saved["state"].value)) == (True, b'{"kept":1}')


@dataclass
class Counts:
    by_price: dict[int, int] = field(default_factory=dict)


@pytest.mark.parametrize(
    ("members", "price"),
    [({"upgrade_state": classmethod(lambda cls, version, state: {"by_price": {"3000": state["n"]}})}, 35), ({}, 20)],
)
def test_a_state_of_an_earlier_version_is_upgraded_or_else_left_alone(members, price):
    stored = selling(policy_with(lambda self, sale: self.state.update(n=500) or 3_000))
    arrive(stored.catalog, "a")
    later = {"state_type": Counts, "state_version": 2, **members}
    stored.policies.add_own(policy_with(lambda self, sale: 3_000 + self.state.by_price[3_000], **later))
    assert arrive(restarted(stored), "b").price == price


def test_a_preview_leaves_the_state_as_it_was():
    def choose(self, sale):
        self.state["offers"] = self.state.get("offers", 0) + 1
        return np.int64(3_000 + self.state["offers"])

    sale = Pricer(policy=policy_with(choose), **USUAL)
    assert [str(sale.offer(id, learn=id > 0).price) for id in range(3)] == ["30.01", "30.01", "30.02"]


def test_a_price_that_is_not_among_the_sellers_is_moved_to_the_nearest():
    assert Pricer(policy=policy_with(), prices=[20, 28, 40], **USUAL).offer("a").price == 28


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (policy_with(name="fixed"), "fixed is the name of a built-in policy"),
        (policy_with(name="Own"), "needs a `name` in lower case"),
        (type("Nameless", (Policy,), {}), "needs a `name`"),
        (policy_with(revision="1.1"), "needs whole numbers"),
        (policy_with(state_version=1.1), "needs whole numbers"),
        (policy_with()(), "must be a subclass of sellthrough.Policy"),
        (policy_with(check_terms=classmethod(raising)), "the policy own refuses these terms: KeyError"),
        ("gone", "policy must be one of adaptive, capped-ucb, capped-ucb-paper, fixed, not 'gone'"),
    ],
)
def test_what_cannot_be_a_sales_policy_is_refused(policy, message):
    assert message in refusal(Pricer, policy=policy, **USUAL)


def test_a_slot_of_a_later_version_is_kept_and_not_read():
    stored = on_sale(policy="adaptive", price=None, buyers=9, usual_price=20)
    saved = stored.catalog.sales["p"].ledger.saved
    saved["adaptive"] = replace(saved["adaptive"], version=9)
    assert arrive(restarted(stored), "a").price == 20
    ledger = restarted(stored).sales["p"].ledger
    assert (ledger.saved["adaptive"], "has version 9" in ledger.policy_error) == (saved["adaptive"], True)


def test_in_a_comparison_each_policy_gets_its_own_terms_alone():
    given = {"stock": 1, "buyers": 1, "max_price": 9, "price": 5, "prior": [{"price": 1, "offers": 1, "sales": 1}]}
    terms = terms_by_policy(given, ["fixed", "Adaptive"])
    assert [(own.price, own.prior) for own in terms.values()] == [(500, None), (None, ((100, 1, 1),))]
