import os
from contextlib import nullcontext

import pytest
from hypothesis import settings

from sellthrough.local.processes import free_port
from sellthrough.local.servers import LocalServers
from sellthrough.sale.rules.policy_runner import PolicyRunner
from tests.support.http import TOKENS
from tests.support.processes import processes_refused, uses_a_process
from tests.support.rig import Rig

# A test's broker lives too briefly to repay the optimising compiler.
os.environ.setdefault("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(config, items):
    suites_apart = {config.rootpath / folder for folder in config.getoption("ignore")}  # each has its own make target
    for item in items:
        if item.path.parent in suites_apart or uses_a_process(item):
            item.add_marker("process")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    with nullcontext() if item.get_closest_marker("process") else processes_refused():
        return (yield)


pytest_runtest_setup = pytest_runtest_call


@pytest.fixture(scope="session")
def servers(tmp_path_factory):
    """Real Kafka and Redis. If they cannot start, every test that needs them fails."""
    with LocalServers(tmp_path_factory.mktemp("servers"), free_port(), free_port()) as running:
        yield running


@pytest.fixture
def rig(servers, tmp_path):
    with Rig(servers, tmp_path) as rig:
        yield rig


@pytest.fixture(scope="module")
def shared(servers, tmp_path_factory):
    """One worker for a module's tests, which keep apart by product."""
    with Rig(servers, tmp_path_factory.mktemp("shared")) as rig:
        rig.worker()
        yield rig


@pytest.fixture(scope="module")
def gateway(shared):
    return shared.gateway(env=TOKENS)


@pytest.fixture(autouse=True)
def no_policy_fails_unseen(request, monkeypatch):
    """A sale goes on when its policy fails, which would hide a fault in one of ours."""

    def fail(self, error):
        raise error

    if not request.node.get_closest_marker("failing_policy"):
        monkeypatch.setattr(PolicyRunner, "_set_aside", fail)
