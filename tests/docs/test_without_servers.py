"""The examples that read files, simulate, or add a policy."""

import random
import re
import tomllib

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


@runs(*(f"docs/policies.md#{title}" for title in ("policies-of-ones-own", "checking-a-policy", "installing-a-policy")))
def test_a_policy_of_ones_own_prices_as_its_comments_say_passes_the_checks_and_installs(examples, terminal, tmp_path):
    policy, check, project = examples
    (tmp_path / "shop_policies.py").write_text(policy)
    assert terminal.paste("python shop_policies.py").splitlines() == re.findall(r"  # (.*)", policy)
    assert all(line.endswith((": ok", "passed")) for line in terminal.paste(check).splitlines())
    ((group, entries),) = tomllib.loads(project)["project"]["entry-points"].items()
    (info := tmp_path / "shop_policies-1.0.dist-info").mkdir()
    (info / "entry_points.txt").write_text(f"[{group}]\nmarkdown = {entries['markdown']}\n")
    code = "from sellthrough import Pricer; print(Pricer(policy='markdown', stock=1, max_price=9).offer(1).policy)"
    assert terminal.paste(f'python -c "{code}"') == "markdown\n"
