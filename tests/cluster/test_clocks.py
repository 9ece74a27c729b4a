"""Workers whose system clocks are wrong, and the state that such a clock can leave."""

import sys
from datetime import datetime

import pytest
from confluent_kafka.admin import NewTopic

from sellthrough.sale.times import rfc3339, to_ms, wall_ms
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


def test_state_that_is_ahead_is_reported_and_rewound_for_good(rig):
    worker = shifted_worker(rig, 0, TRUSTING="1")
    rig.open("hat", stock=2, hold=True, offer_ttl=300, repeat_window="3h")
    rig.open("cap", ends_at=rfc3339(wall_ms() + 900_000))
    rig.crowd("hat", ["cart", "held"])
    rig.buy("hat", "cart", "reserve")
    set_clock(rig, 3_000)  # brokers refuse timestamps that are over an hour ahead
    until(lambda: worker.metric("sellthrough_stock_held", product="hat") == 0)
    until(lambda: worker.metric("sellthrough_sale_open", product="cap") == 0)
    set_clock(rig, 0)
    assert "s in the future" in until(lambda: "--rewind-time" in (said := worker.refusal() or "") and said)
    assert worker.metric("sellthrough_stuck", cause="state_ahead") == 1
    assert rig.offer("hat", "too early")["status"] == "stale"
    worker.stop()
    assert "--rewind-time" in rig.cli("doctor", status=1)

    worker = rig.worker("--rewind-time")
    assert "the sale of 'cap' had ended too early" in worker.said()
    assert rig.command("cap", "resume")["status"] == "applied"
    assert 270 < seconds_left(rig.offer("hat", "new")) <= 300
    assert rig.buy("hat", "held")["status"] == "confirmed"
    worker.stop()
    rig.wipe_redis()

    worker = rig.worker()
    assert worker.metric("sellthrough_open_offers", product="hat") == 1
    assert rig.offer("hat", "third")["status"] == "all_held"
    assert rig.buy("hat", "new")["status"] == "confirmed"
    assert rig.offer("cap", "new")["status"] == "offered"
    let_a_hold_lapse(rig, worker, "scarf")
    assert not worker.refusal()
    for command in (["doctor"], ["audit"], ["replay", "kafka", "--verify"]):
        rig.cli(*command)
