"""The term `policy_options`, from each place where terms are given to the policy that reads it."""

import json
from datetime import UTC
from decimal import Decimal

import msgspec
import numpy as np
import pytest
from typer.testing import CliRunner

from sellthrough import InvalidInput, Policy, Pricer
from sellthrough.analysis.simulation.study import terms_by_policy
from sellthrough.cli.main import command_line
from sellthrough.gateway.console.terms_form import TermsForm, texts_of
from sellthrough.sale.events.decoding import DECODERS
from sellthrough.sale.policy import POLICIES
from sellthrough.sale.terms import Terms
from sellthrough.sale.terms.reading import opening_terms, updated_terms

SALE = {"stock": 5, "buyers": 50, "max_price": 100}
OPTIONS = {"cut": 0.02, "eager": True, "floor": 5, "mode": "slow", "note": 'a,b="é"', "size": "5", "sku": "007"}
AS_TEXT = r'cut=.02, floor = 5,eager=TRUE,mode=slow,note="a,b=\"é\"",size="5",sku=007'


class Cutting(Policy):
    name = "cutting"

    def choose_price(self, sale):
        return round(sale.max_price * (1 - sale.policy_options.get("cut", 0)))


class Meddling(Policy):
    name = "meddling"

    def choose_price(self, sale):
        with pytest.raises(TypeError):
            sale.policy_options["cut"] = 1
        return sale.max_price


@pytest.fixture
def installed(monkeypatch):
    monkeypatch.setattr(POLICIES, "_loaded", {"cutting": Cutting})
    monkeypatch.setattr(POLICIES, "revisions", {"cutting": 1})
    return SALE | {"policy": "cutting"}


def with_types(options):
    return {name: (value, type(value)) for name, value in options.items()}


@pytest.mark.parametrize(
    "given", [OPTIONS, AS_TEXT, OPTIONS | {"cut": Decimal("0.02"), "floor": np.int64(5), "eager": np.True_, "x": None}]
)
def test_a_policy_reads_its_options_and_the_status_gives_them_back(given):
    sale = Pricer(**SALE, policy=Cutting, policy_options=given)
    assert sale.offer("a").price == 98
    assert with_types(sale.summary()["policy_options"]) == with_types(OPTIONS)


@pytest.mark.parametrize("given", [OPTIONS, AS_TEXT])
def test_values_keep_their_types_from_the_topic_to_storage(installed, given):
    record = json.dumps({"product_id": "hat", "action": "open", "policy_options": given} | installed).encode()
    terms = opening_terms(DECODERS["commands"].one(record).terms)
    stored = msgspec.json.decode(msgspec.json.encode(terms), type=Terms)
    assert with_types(stored.policy_options) == with_types(OPTIONS)


def test_without_options_the_mapping_is_empty():
    sale = Pricer(**SALE, policy=Cutting)
    assert (sale.offer("a").price, sale.summary()["policy_options"]) == (100, None)


def test_a_policy_cannot_change_them():
    sale = Pricer(**SALE, policy=Meddling, policy_options="cut=0.5")
    assert (sale.offer("a").price, sale.summary()["policy_options"]) == (100, {"cut": 0.5})


def test_they_last_until_they_are_replaced_or_the_policy_changes():
    sale = Pricer(**SALE, policy=Cutting, policy_options="cut=0.5,floor=1")
    for change, left in [
        ({"stock": 9, "policy": Cutting}, {"cut": 0.5, "floor": 1}),
        ({"policy_options": "cut=0.1"}, {"cut": 0.1}),
        ({"policy": Meddling}, None),
        ({"policy": Cutting, "policy_options": {"a": 1}}, {"a": 1}),
        ({"policy_options": {}}, None),
        ({"policy_options": "a=2"}, {"a": 2}),
        ({"policy": "fixed"}, None),
        ({"policy": Cutting}, None),
    ]:
        sale.update(**change)
        assert sale.summary()["policy_options"] == left


def test_a_built_in_policy_refuses_them():
    with pytest.raises(InvalidInput, match="policy_options needs a policy of your own, not capped-ucb"):
        Pricer(**SALE, policy_options="cut=0.5")


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("cut=0,02", "cannot read '02'"),
        ("cut=1 floor=2", "must be written like"),
        ("cut=1,cut=2", "has cut twice"),
        (r'a="\x"', "quoted as in JSON"),
        ({"cut": float("nan")}, "cut must be a finite number"),
        ({"cut": 2**70}, "cut must be a whole number from"),
        ({"cut": [1]}, "to text, numbers or booleans"),
        ({"a=1,b": 1}, "must map names such as"),
        (5, "must map names such as"),
        ({"note": "x" * 257}, "256 characters"),
        ({"note": "\ud800"}, "not valid Unicode"),
        ({f"a{number}": 1 for number in range(33)}, "at most 32"),
    ],
)
def test_bad_options_are_refused_with_their_cause(installed, given, words):
    record = json.dumps({"product_id": "hat", "action": "open", "policy_options": given} | installed).encode()
    for terms in (installed | {"policy_options": given}, DECODERS["commands"].one(record).terms):
        with pytest.raises(InvalidInput, match=f"^policy_options.*{words}"):
            opening_terms(terms)


def test_the_form_gives_them_back_and_can_empty_them(installed):
    terms = opening_terms(installed | {"policy_options": OPTIONS})
    texts = texts_of(terms, UTC)
    assert opening_terms(TermsForm(texts, UTC).changed_terms()) == terms
    emptied = TermsForm(texts | {"policy_options": ""}, UTC, texts).changed_terms()
    assert updated_terms(terms, emptied) == opening_terms(installed)


def test_a_study_gives_them_only_to_policies_that_take_them(installed):
    terms = terms_by_policy(SALE | {"policy_options": "cut=0.5"}, ["adaptive", "cutting"])
    assert [it.policy_options for it in terms.values()] == [{}, {"cut": 0.5}]


def test_simulate_has_the_flag(installed):
    flags = "--stock 5 --buyers 50 --max-price 100 --policy fixed,cutting --policy-options cut=0.75 --runs 2 --json"
    printed = CliRunner().invoke(command_line(["simulate"]), ["simulate", *flags.split()], catch_exceptions=False)
    assert json.loads(printed.stdout)["policies"][1]["revenue"] == 5 * 25
