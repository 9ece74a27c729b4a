"""A broker with access control, and a worker that lacks one right or another."""

import json

import pytest

from tests.support.rig import Rig, until
from tests.support.secured import RIGHTS, allow, secured_rig
from tests.support.selling import add_partitions, exit_message, sell_some


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    with secured_rig(tmp_path_factory.mktemp("secured")) as rig:
        rig.redis.config_set("requirepass", "")
        yield rig


@pytest.fixture
def rig(secured, tmp_path):
    """A prefix on which the user has no rights yet."""
    with Rig(secured.servers, tmp_path) as rig:
        rig.env |= {name: value for name, value in secured.env.items() if name.startswith("SELLTHROUGH_KAFKA")}
        yield rig


@pytest.mark.parametrize("lacking", RIGHTS, ids=" ".join)
def test_a_missing_right_is_named_by_the_worker_and_by_doctor(rig, lacking):
    allow(rig, "shop", [right for right in RIGHTS if right != lacking])
    remedy = f"--operation {lacking[1].title()} --{lacking[0].lower()} {rig.cluster.prefix}."
    assert remedy in exit_message(rig.worker(ready=False))
    assert remedy in rig.cli("doctor", status=1)


def test_a_worker_that_may_only_read_and_write_is_warned_and_follows_added_partitions_with_help(rig):
    allow(rig, "shop")
    findings = json.loads(rig.cli("doctor", "--json"))["findings"]
    assert [it["problem"].split()[4] for it in findings if it["subject"] == "access"] == ["Delete", "DescribeConfigs"]
    assert "set --session-timeout" in exit_message(rig.worker("--session-timeout", "2", ready=False))
    worker, _ = sell_some(rig)
    assert "cannot read the brokers' clock" in worker.said()
    assert worker.metric("sellthrough_clock_offset_seconds", clock="redis") == 0
    add_partitions(rig, ["purchases"], 3)
    remedy = until(worker.refusal)
    assert "Raise these to 3" in remedy
    assert worker.metric("sellthrough_stuck", cause="partitions") == 1
    assert rig.buy("hat", "a3")["status"] == "confirmed"
    add_partitions(rig, [topic.rpartition(".")[2] for topic in remedy.rpartition(": ")[2].strip().split(", ")], 3)
    until(lambda: "pricing partitions [0, 1, 2]" in worker.said() and not worker.refusal())
