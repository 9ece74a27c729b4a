"""Topics that were copied, restored or made anew. A copy goes under another prefix, so its Redis is empty too."""

import pytest

from tests.support.copying import copy_topics
from tests.support.rig import Rig, ids, until
from tests.support.selling import assert_intact, exit_message, sell_some

TRIM = "--snapshot-bytes", "1", "--journal-keep", "0"


@pytest.fixture(scope="module")
def original(servers, tmp_path_factory):
    """Three of six hats sold and one taken off sale, with a trimmed journal and a purchase that nobody has read."""
    with Rig(servers, tmp_path_factory.mktemp("original")) as rig:
        worker = rig.worker(*TRIM)
        rig.open("hat", stock=6)
        for id in ids(20, 100):
            rig.offer("hat", id)
        rig.offers = rig.crowd("hat", ids(8))
        rig.send("commands", {"product_id": "hat", "action": "update", "add_stock": -1})  # no id: a repeat would count
        rig.buy_all("hat", ids(3))
        worker.stop()
        assert rig.span("journal", rig.home("hat")).start > 0
        rig.send("purchases", {"product_id": "hat", "arrival_id": "a3"})
        rig.flush()
        yield rig


def copy_redis(source, target):
    for key in source.redis_keys():
        target.redis.copy(key, key.replace(source.cluster.prefix.encode(), target.cluster.prefix.encode()))


def with_repeats(name, messages):
    """As after a mirror's restart."""
    return messages[:2] + messages


def finish_the_sale(rig, offers):
    worker = rig.worker()
    assert rig.answers("hat", "a3", "buy")[0]["status"] == "confirmed"
    assert_intact(rig, offers, audit=False)
    return worker


@pytest.mark.parametrize("with_redis", [False, True], ids=["new Redis", "old Redis"])
def test_a_copy_stops_the_worker_and_sells_on_once_adopted(original, rig, with_redis):
    copy_topics(original, rig, with_repeats)
    if with_redis:
        copy_redis(original, rig)
    said = exit_message(rig.worker("--accept-loss", ready=False))
    assert "is a copy whose offsets have shifted" in said
    assert "`sellthrough adopt`" in said
    assert "1 records of" in rig.cli("adopt", "--dry-run")
    rig.cli("adopt")
    assert rig.status("hat")["sold"] == 3
    worker = finish_the_sale(rig, original.offers)
    assert "stop them" in rig.cli("adopt", status=1)
    rig.wipe_redis()
    until(lambda: worker.metric("sellthrough_recoveries_total", source="journal") == 2)
    assert rig.status("hat")["stock_remaining"] == 0
    rig.cli("audit", "--worker", worker.http)


def test_a_copy_of_a_copy_is_adopted_too(original, rig, servers, tmp_path):
    copy_topics(original, rig)
    rig.cli("adopt")
    worker = rig.worker()
    rig.answers("hat", "a3", "buy")
    worker.stop()
    with Rig(servers, tmp_path) as third:
        copy_topics(rig, third, with_repeats)
        third.cli("adopt")
        finish_the_sale(third, original.offers)


def test_shifted_inputs_are_noticed_where_the_journal_kept_its_offsets(rig, servers, tmp_path):
    worker, offers = sell_some(rig)
    worker.stop()
    with Rig(servers, tmp_path) as copy:
        copy_topics(rig, copy, lambda name, messages: messages[1:] if name == "purchases" else messages)
        copy.send("purchases", {"product_id": "hat", "arrival_id": "a3"})  # at an offset that was read in the original
        copy.flush()
        assert ".purchases is a copy" in exit_message(copy.worker(ready=False))
        copy.cli("adopt")
        finish_the_sale(copy, offers)


def test_a_journal_that_the_mirror_left_behind_is_refused_until_redis_or_the_seller_makes_up_for_it(
    rig, servers, tmp_path
):
    worker, offers = sell_some(rig)
    rig.buy("hat", "a3")
    worker.stop()
    with Rig(servers, tmp_path) as copy:
        copy_topics(rig, copy, lambda name, messages: messages[:-1] if name == "journal" and messages[1:] else messages)
        assert "from after the last commit" in exit_message(copy.worker(ready=False))
        assert "has later answers" in copy.cli("adopt", status=1)
        assert "1 sale, from the journal" in copy.cli("adopt", "--accept-loss", "--dry-run")
        copy.wipe_redis()
        assert "1 sale, from Redis" in copy.cli("adopt", "--from-prefix", rig.cluster.prefix)
        finish_the_sale(copy, offers)


def test_a_redis_from_another_history_or_behind_the_answers_is_not_adopted(original, rig, servers, tmp_path):
    with Rig(servers, tmp_path) as rehearsal, Rig(servers, tmp_path, prefix=f"old.{rig.cluster.prefix}") as copy:
        worker, _ = sell_some(rig)
        worker.stop()
        copy_topics(rig, rehearsal)
        rehearsal.cli("adopt")
        worker = rig.worker()
        rig.buy("hat", "a3")
        worker.stop()
        copy_topics(rig, copy)
        assert f"give --from-prefix {rig.cluster.prefix} " in copy.cli("adopt", status=1)
        assert "by another adoption" in copy.cli("adopt", "--from-prefix", rehearsal.cluster.prefix, status=1)
        assert "what the journal knows about 'hat'" in copy.cli(
            "adopt", "--from-prefix", original.cluster.prefix, status=1
        )
        copy.cli("adopt", "--from-prefix", rehearsal.cluster.prefix, "--accept-loss")
        assert copy.status("hat")["sold"] == 4


def test_a_redis_that_is_ahead_of_the_journal_must_still_hold_the_last_answers(rig, servers, tmp_path):
    worker, _ = sell_some(rig)
    with Rig(servers, tmp_path) as copy:
        copy_redis(rig, copy)
        rig.buy("hat", "a3")
        worker.stop()
        copy_topics(rig, copy, lambda name, messages: messages[:2] if name == "journal" else messages)
        assert "has answers that both lack" in copy.cli("adopt", status=1)


@pytest.mark.parametrize("way", ["adopt", "--accept-loss"])
def test_commands_are_not_applied_again_where_the_copy_lacks_the_last(rig, servers, tmp_path, way):
    worker = rig.worker()
    rig.open("hat", stock=5)
    for command in ({"action": "pause"}, {"action": "update", "add_stock": 100}, {"action": "resume"}):
        rig.send("commands", {"product_id": "hat", **command})
    rig.answers("hat", None, "resume")
    rig.send("commands", {"product_id": "hat", "action": "pause"})  # the same bytes as the first
    rig.answers("hat", None, "pause", count=2)
    worker.stop()
    with Rig(servers, tmp_path) as copy:
        copy_topics(rig, copy, lambda name, messages: messages[:-1] if name == "commands" else messages)
        if way == "adopt":
            assert "`sellthrough adopt`" in exit_message(copy.worker(ready=False))
            copy.cli("adopt")
        copy.worker(*[way] * (way != "adopt"))
        assert copy.command("hat", "update", add_stock=1)["stock"] == 106
        assert copy.status("hat")["status"] == "paused"


def test_a_copy_without_the_journal_is_not_taken_for_a_new_prefix(original, rig):
    copy_topics(original, rig, lambda name, messages: [] if name == "journal" else messages)
    assert "the journal cannot vouch for the state" in exit_message(rig.worker(ready=False))
    assert "holds no snapshot" in rig.cli("adopt", status=1)
    assert "skipping the 28 records" in rig.worker("--accept-loss").said()


def test_accepting_the_loss_of_kafka_answers_what_the_new_one_was_sent(original, rig):
    copy_redis(original, rig)
    for id in ids(40, 200):  # more than the old Redis had read
        rig.send("arrivals", {"product_id": "hat", "arrival_id": id})
    rig.flush()
    assert "--accept-loss" in exit_message(rig.worker(ready=False))
    worker = rig.worker("--accept-loss")
    assert {rig.answers("hat", id)[0]["status"] for id in ids(40, 200)} == {"offered"}
    assert ".arrivals from offset 0, not 28" in worker.said()
    worker.stop()
    rig.worker()
    assert_intact(rig, original.offers, audit=False)
