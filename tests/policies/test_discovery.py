"""One new file in `sellthrough/policies` is all that a new policy takes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sellthrough

POLICY = """
from sellthrough.sale.policy import Policy, SavedState
from sellthrough.sale.terms import kinds as term_kinds
from sellthrough.sale.terms import Term

MARKDOWN = Term("markdown", term_kinds.PRICE, "Taken off after each offer.", exclusive=True)
CUTS = SavedState("cuts", int)


class Countdown(Policy):
    name = "countdown"
    own_terms = (MARKDOWN,)
    saved_states = (CUTS,)
    needs_buyers = False

    def choose_price(self):
        terms, cuts = self.ledger.terms, CUTS.of(self.ledger) or 0
        CUTS.put(self.ledger, cuts + 1)
        return max(terms.min_price, terms.max_price - cuts * (MARKDOWN.of(terms) or 0))
"""

SELL = """
from sellthrough import Pricer

pricer = Pricer(stock=5, max_price=10, policy="countdown", markdown="1.50")
print(*(pricer.offer(id).price for id in "abc"))
"""

RESTART = """
from sellthrough.sale.rules.catalog import Catalog
from sellthrough.sale.events import Arrival, Command
from sellthrough.state.formats import dump_json, load_ledger

before, after = Catalog(0), Catalog(0)
before.command(Command("p", "open", terms={"stock": 5, "max_price": 10, "policy": "countdown", "markdown": 2}), 0)
for id in "ab":
    before.arrive(Arrival("p", id), 0, 0)
after.restore_sale("p", load_ledger(dump_json(before.sales["p"].ledger)))
print(after.arrive(Arrival("p", "c"), 0, 0).price)
"""


def copy_with(folder, *file_names):
    package = folder / "sellthrough"
    shutil.copytree(Path(sellthrough.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for name in file_names:
        (package / "policies" / name).write_text(POLICY)
    return folder


def python(folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(folder), "COLUMNS": "200", "TERM": "dumb"}
    return subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    return copy_with(tmp_path_factory.mktemp("extended"), "countdown.py")


def test_a_dropped_in_policy_prices_by_its_own_term(extended):
    run = python(extended, "-c", SELL)
    assert run.stdout == "10.00 8.50 7.00\n", run.stderr


def test_a_dropped_in_policy_and_its_term_appear_in_the_help(extended):
    run = python(extended, "-m", "sellthrough", "open", "--help")
    for words in ("countdown", "--markdown", "Taken off after each offer."):
        assert words in run.stdout, run.stderr


def test_a_dropped_in_policy_keeps_its_term_and_state_through_dump_and_load(extended):
    run = python(extended, "-c", RESTART)
    assert run.stdout == "6.00\n", run.stderr


def test_a_dropped_in_policy_whose_name_is_taken_is_refused(tmp_path):
    run = python(copy_with(tmp_path, "countdown.py", "second.py"), "-c", SELL)
    assert "two policies are named 'countdown'; the second is in sellthrough.policies.second" in run.stderr
