"""Workers whose system clocks are wrong, and the state that such a clock can leave."""

import sys
from datetime import datetime

import pytest
from confluent_kafka.admin import NewTopic

from sellthrough.sale.times import to_ms, wall_ms
from tests.support.rig import until

TWO_HOURS_S = 7_200


def set_clock(rig, ahead_s):
    (rig.folder / "next").write_text(str(ahead_s))
    (rig.folder / "next").replace(rig.folder / "shift")


def shifted_worker(rig, ahead_s, **env):
    set_clock(rig, ahead_s)
    command = [sys.executable, "-m", "tests.faults.shifted_worker"]
    return rig.worker(command=command, env={"SHIFT": str(rig.folder / "shift"), **env})


def seconds_left(answer):
    return (to_ms(datetime.fromisoformat(answer["expires_at"])) - wall_ms()) / 1_000


def let_a_hold_lapse(rig, worker, id):
    """That shows that the watermark has moved."""
    rig.open(id, hold=True, offer_ttl=3)
    assert rig.offer(id, id)["status"] == "offered"
    until(lambda: worker.metric("sellthrough_stock_held", product=id) == 0)


def test_a_system_clock_that_is_wrong_or_jumps_is_reported_and_changes_no_sale(rig):
    worker = shifted_worker(rig, TWO_HOURS_S)
    rig.open("hat", offer_ttl=300)
    for number, ahead_s in enumerate([TWO_HOURS_S, -TWO_HOURS_S, 0, TWO_HOURS_S]):
        set_clock(rig, ahead_s)
        assert 270 < seconds_left(rig.offer("hat", f"a{number}")) <= 300
        assert rig.buy("hat", f"a{number}", "reserve")["status"] == "reserved"
        let_a_hold_lapse(rig, worker, f"cap{number}")
        assert worker.metric("sellthrough_clock_offset_seconds", clock="system") == pytest.approx(ahead_s, abs=2)
    assert worker.metric("sellthrough_clock_offset_seconds", clock="kafka") == pytest.approx(0, abs=1)
    assert "the system clock of this worker is 7,200 s ahead" in worker.said()
    assert "7,200 s ahead of the time that worker" in rig.cli("doctor")
    assert [rig.buy("hat", f"a{number}")["status"] for number in range(4)] == ["confirmed"] * 4
    assert not worker.refusal()
    rig.cli("audit")


def test_a_worker_that_cannot_read_the_brokers_clock_says_so_and_withstands_a_jump(rig):
    (created,) = rig.admin.create_topics([NewTopic(rig.cluster.topic("clock"), 1)]).values()
    created.result()
    worker = shifted_worker(rig, 0)
    assert "set message.timestamp.type=LogAppendTime" in worker.said()
    rig.open("hat")
    rig.offer("hat", "a")
    rig.buy("hat", "a", "reserve")
    set_clock(rig, TWO_HOURS_S)
    let_a_hold_lapse(rig, worker, "cap")
    assert rig.buy("hat", "a")["status"] == "confirmed"
    assert "cannot read the brokers' clock" in rig.cli("doctor")
