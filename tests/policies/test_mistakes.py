"""A mistake in a policy is named before it can cost money or spoil stored state."""

import pytest
from msgspec.structs import replace

from sellthrough import Pricer, SellthroughError
from sellthrough.analysis.simulation.study import terms_by_policy
from sellthrough.policies.fixed import Fixed
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.policy import SavedState
from sellthrough.sale.rules.catalog import Catalog
from sellthrough.sale.stored import StoredLedger, _once_each
from sellthrough.sale.terms.reading import opening_terms


@pytest.mark.parametrize("price", [9_000.0, 7_999, 10_001, None])
def test_a_price_that_is_not_whole_or_out_of_bounds_is_never_offered(monkeypatch, price):
    monkeypatch.setattr(Fixed, "choose_price", lambda _: price)
    pricer = Pricer(stock=1, policy="fixed", min_price=80, max_price=100)
    with pytest.raises(SellthroughError, match=f"fixed chose {price} .* from 8000 to 10000"):
        pricer.offer("a")
    assert pricer.summary()["prices"] == []


@pytest.mark.parametrize("name", ["sold", "remaining", "memory"])
def test_a_name_that_is_taken_is_refused(name):
    with pytest.raises(ImportError, match=name):
        _once_each([SavedState("memory", dict), SavedState(name, int)], dir(Ledger))


def test_a_stored_sale_whose_policy_is_missing_is_named():
    terms = replace(opening_terms({"stock": 1, "buyers": 1, "max_price": 1}), policy="gone")
    with pytest.raises(SellthroughError, match="'hat' uses the policy 'gone'"):
        Catalog().restore_sale("hat", StoredLedger(terms, 1, 0))


def test_in_a_comparison_each_policy_gets_its_own_terms_alone():
    given = {"stock": 1, "buyers": 1, "max_price": 9, "price": 5, "prior": [{"price": 1, "offers": 1, "sales": 1}]}
    terms = terms_by_policy(given, ["fixed", "Adaptive"])
    assert [(own.price, own.prior) for own in terms.values()] == [(500, None), (None, ((100, 1, 1),))]
