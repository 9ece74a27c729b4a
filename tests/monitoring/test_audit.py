"""Each of the auditor's checks can fail."""

import json

import pytest

from sellthrough.monitoring.audit import Auditor

OPEN = {"arrival_id": None, "action": "open", "command_id": "c", "status": "applied", "sale": 1, "stock": 1}
OFFER = {"arrival_id": "a", "status": "offered", "price": "5.00", "expires_at": "1970-01-01T00:05:00Z"}
BUY = {"arrival_id": "a", "action": "buy", "status": "confirmed", "price": "5.00", "sale": 1}
B = {"arrival_id": "b"}


def judged(*answers, apart_ms=1):
    auditor = Auditor(whole=True)
    inputs = {
        "commands": {"action": "open", "command_id": "c", "stock": 1},
        "arrivals": {"arrival_id": "a"},
        "purchases": {"arrival_id": "a"},
    }
    for name, event in inputs.items():
        auditor.input(name, (name, 0, 0), 0, json.dumps({"product_id": "p", **event}).encode())
    for number, answer in enumerate(answers):
        name = "results" if "action" in answer else "offers"
        auditor.output(name, number * apart_ms, json.dumps({"product_id": "p", **answer}).encode())
    return [*auditor.findings.counts, *(["unanswered"] if auditor.unanswered() else [])]


def test_identical_repeats_and_a_resold_cancellation_pass():
    cancel = BUY | {"action": "cancel", "status": "cancelled"}
    assert not judged(OPEN, OFFER, OFFER, OFFER | B, BUY, cancel, BUY | B, BUY, OPEN)


def test_an_id_may_be_used_again_after_the_repeat_window():
    assert not judged(OPEN, OFFER, OFFER | {"price": "4.00"}, BUY | {"price": "4.00"}, apart_ms=700_000)


@pytest.mark.parametrize(
    ("answers", "fault"),
    [
        ([OPEN, OFFER], "unanswered"),
        ([OPEN, OFFER, OFFER | {"price": "4.00"}, BUY], "two different offers"),
        ([OPEN, OFFER, BUY, BUY | {"status": "sold_out"}], "two different results"),
        ([OPEN, OFFER, OFFER | B, BUY, BUY | B], "oversold"),
        ([OPEN | {"stock": 2}, OFFER, BUY], "more stock than it was given"),
        ([OPEN, OFFER, BUY | {"price": "6.00"}], "not the price offered"),
        ([OPEN, OFFER, BUY | {"status": "expired"}], "timely purchase"),
        ([OPEN, OFFER, BUY | {"status": "unknown_offer"}], "forgotten"),
        ([OPEN, OFFER, BUY, BUY | B], "has no offer"),
        ([OPEN, OFFER, BUY, OFFER | B, BUY | B | {"action": "cancel", "status": "cancelled"}], "refund has no"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_a_broken_promise_is_found(answers, fault):
    (finding,) = judged(*answers)
    assert fault in finding


def test_the_command_fails_on_a_missing_answer_and_on_other_totals(rig):
    worker = rig.worker()
    rig.open("hat")
    rig.offer("hat", "a")
    assert "totals agree: 1" in rig.cli("audit", "--worker", worker.http)
    worker.stop()
    key = f"sellthrough:{rig.cluster.prefix}:{rig.home('hat')}:sales"
    rig.redis.hset(key, "hat", json.dumps(json.loads(rig.redis.hget(key, "hat")) | {"sold": 1}))
    rig.send("purchases", {"product_id": "hat", "arrival_id": "a"})
    rig.flush()
    faults = json.loads(rig.cli("audit", "--wait", 0, "--json", status=1))["faults"]
    assert faults == {"an input has no answer": 1, "totals differ from Redis": 1}
