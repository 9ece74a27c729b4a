"""Every block in the docs is run by a test, or is listed here with the reason why not."""

from collections import Counter
from importlib import import_module
from pathlib import Path

import pytest

from tests.docs.pages import examples_by_section
from tests.support.rig import ROOT

GOING_LIVE = "tests/cli/test_going_live.py"

# One row for each block. These tests take it from the page themselves.
RUN_ELSEWHERE = [
    ("docs/checkout.md#checkout", "tests/client/test_client.py"),
    ("docs/clients.md#python-clients", "tests/tools/test_gateway_examples.py"),
    ("docs/gateway.md#a-checkout", "tests/tools/test_gateway_examples.py"),
    ("docs/going-live.md#1-choose-terms", GOING_LIVE),
    ("docs/going-live.md#2-try-them-on-your-own-log", GOING_LIVE),
    ("docs/going-live.md#3-connect-the-checkout", GOING_LIVE),
    ("docs/going-live.md#4-check-and-switch-on", GOING_LIVE),
    ("docs/going-live.md#5-watch", GOING_LIVE),
    ("docs/going-live.md#6-go-back-to-a-fixed-price", GOING_LIVE),
    ("docs/producers.md#kcat", "tests/tools/test_producers.py"),
    ("docs/producers.md#other-clients", "tests/tools/test_producers.py"),
]

# One row for each block. test_command_lines.py still checks their commands, flags, variables, targets and modules.
NOT_RUN = [
    ("README.md#sellthrough", "make installs packages and runs these tests; tests/cli/test_demo.py runs the demo"),
    ("docs/operations.md#docker-compose", "needs Docker; tests/cluster/test_compose.py checks the file"),
    ("docs/redis.md#sentinel", "names the reader's hosts; tests/cluster/test_redis_failover.py runs Sentinels"),
    ("docs/regret.md#figures", "takes minutes, and rewrites docs/regret.svg"),
    ("docs/schema-registry.md#installing", "installs packages; the tests' environment has this extra"),
    ("docs/security.md#security", "names the reader's hosts; tests/cluster/test_secured.py has a secured broker"),
    ("docs/security.md#client-certificates", "names the reader's hosts and files; as above"),
    ("docs/security.md#oauth", "needs an identity provider; tests/client/test_tokens.py has its own"),
    ("docs/simulate.md#the-benchmark-of-shops", "takes minutes; tests/analysis/test_shops_benchmark.py runs a part"),
]


def sections_run_here():
    """Those that the tests of this folder name in `runs`."""
    modules = (import_module(f"tests.docs.{path.stem}") for path in Path(__file__).parent.glob("test_*.py"))
    tests = (test for module in modules for name, test in vars(module).items() if name.startswith("test_"))
    marks = (mark for test in tests for mark in getattr(test, "pytestmark", ()))
    return {section for mark in marks if mark.args[:1] == ("examples",) for section in mark.args[1][0]}


def test_each_block_is_run_or_listed_with_a_reason():
    run_here = sections_run_here()
    others = {section: len(found) for section, found in examples_by_section().items() if section not in run_here}
    listed = Counter(section for section, _ in RUN_ELSEWHERE + NOT_RUN)
    assert others == dict(listed), "write a test with @runs(section), or add a row to NOT_RUN with the reason"


@pytest.mark.parametrize(("section", "test_file"), RUN_ELSEWHERE)
def test_the_test_that_is_said_to_run_a_block_reads_its_page(section, test_file):
    assert Path(section.partition("#")[0]).name in (ROOT / test_file).read_text()
