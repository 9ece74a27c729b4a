"""The examples that read files, simulate, or add a policy."""

import random
import shutil

import pyarrow
import pyarrow.parquet
import pytest

from sellthrough.local.processes import free_port
from tests.docs.pages import runs
from tests.docs.terminal import Terminal
from tests.support.rig import ROOT, clean_env


@pytest.fixture
def terminal(tmp_path):
    """Its settings name servers that are not there."""
    nowhere = f"127.0.0.1:{free_port()}"
    env = {"SELLTHROUGH_KAFKA": nowhere, "SELLTHROUGH_REDIS": f"redis://{nowhere}", "PYTHONPATH": str(ROOT)}
    with Terminal(tmp_path, clean_env() | env) as opened:
        yield opened


def views_and_orders(visitors):
    draw = random.Random(0)
    for visitor in range(visitors):
        price = draw.choice([49, 59, 69])
        for event in ["view", "purchase"] if draw.gauss(55, 15) > price else ["view"]:
            yield {"time": 1_700_000_000 + 60 * visitor, "event": event, "sku": "coat", "user": visitor, "price": price}


@runs("docs/files.md#your-files")
def test_an_export_is_inspected_and_replayed_and_a_log_backtested(examples, terminal, tmp_path):
    (example,) = examples
    (tmp_path / "orders.csv").write_text(
        "order_id,created_at,sku,quantity,price\n1,2024-03-01 10:00,mug,2,12.50\n2,2024-03-01 11:00,mug,1,12.50\n"
    )
    log = pyarrow.Table.from_pylist(list(views_and_orders(60)))
    pyarrow.parquet.write_table(log, tmp_path / "views-and-orders.parquet")
    inspected, replayed, backtested = map(terminal.paste, f"{example.rstrip()} --draws 20".splitlines())
    assert "37.50 USD" in inspected
    assert "37.50 USD" in replayed
    assert "60 recorded visitors" in backtested


@runs("docs/simulate.md#simulate")
def test_the_simulation_compares_both_policies_with_the_usual_price(examples, terminal, tmp_path):
    (example,) = examples
    printed = terminal.paste(f"{example.rstrip()} --runs 2")
    for text in (printed, (tmp_path / "sale.html").read_text()):
        assert [words for words in ("adaptive", "capped-ucb", "usual price of 45.00") if words not in text] == []


@runs("docs/policies.md#adding-a-policy")
def test_the_policy_is_found_and_lowers_the_price_by_its_own_term(examples, terminal, tmp_path):
    (policy,) = examples
    shutil.copytree(ROOT / "sellthrough", tmp_path / "sellthrough")
    (tmp_path / "sellthrough/policies/markdown.py").write_text(policy)
    (tmp_path / "sell.py").write_text(
        "from sellthrough import Pricer\n"
        "pricer = Pricer(stock=5, buyers=50, max_price=100, min_price=75, policy='markdown', cut=0.1)\n"
        "print(*(pricer.offer(arrival).price for arrival in 'abcd'))\n"
    )
    assert terminal.paste("python sell.py").split() == ["100.00", "90.00", "81.00", "75.00"]
