"""One fault at a time, and the exact outcome."""

import asyncio
import signal
import sys

import pytest

from sellthrough.local.processes import free_port
from sellthrough.state.claim import Claim, Fenced, Head
from sellthrough.state.database import Database
from sellthrough.streams import journal
from sellthrough.streams.publisher import BATCH_BYTES, Publisher
from sellthrough.streams.reader import Reader
from tests.support.rig import ids, until
from tests.support.selling import assert_intact, empty, exit_message, sell_some


def test_an_idle_worker_notices_a_wiped_redis_and_rebuilds_it_from_a_trimmed_journal(rig):
    worker, offers = sell_some(rig, "--snapshot-bytes", "1", "--journal-keep", "0")
    for id in ids(30, 100):
        rig.offer("hat", id)
    assert rig.span("journal", rig.home("hat")).start > 0
    rig.wipe_redis()
    until(lambda: worker.metric("sellthrough_recoveries_total", source="journal") == 2)
    assert_intact(rig, offers)


def test_an_evicted_table_is_rebuilt_even_after_a_crash_in_mid_rebuild(rig, tmp_path):
    worker, offers = sell_some(rig)
    worker.stop()
    assert rig.redis.delete(f"sellthrough:{rig.cluster.prefix}:{rig.home('hat')}:tickets")
    (tmp_path / "trap").write_text("amid-rebuild SIGKILL")
    command = [sys.executable, "-m", "tests.faults.trapped_worker"]
    assert rig.worker(ready=False, command=command, env={"TRAP": str(tmp_path / "trap")}).process.wait(40) == -9
    rig.worker()
    assert_intact(rig, offers)


def test_an_emptied_journal_does_not_hang_recovery(rig):
    """faust-streaming/faust#597. Redis still holds the state, so the journal starts again from a snapshot."""
    worker, offers = sell_some(rig)
    worker.stop()
    empty(rig, "journal")
    rig.worker().stop()
    rig.wipe_redis()
    rig.worker()
    assert_intact(rig, offers)


def test_losing_both_redis_and_the_journal_stops_the_worker(rig):
    sell_some(rig)[0].stop()
    empty(rig, "journal")
    rig.wipe_redis()
    assert "the journal cannot vouch for the state" in exit_message(rig.worker(ready=False))


def test_input_deleted_unread_stops_the_worker_until_the_loss_is_accepted_once(rig):
    sell_some(rig)[0].stop()
    rig.send("arrivals", {"product_id": "hat", "arrival_id": "lost"})
    rig.flush()
    empty(rig, "arrivals")
    assert "were deleted before they were read" in exit_message(rig.worker(ready=False))
    rig.worker("--accept-loss").stop()
    rig.worker()
    assert rig.offer("hat", "next")["status"] == "offered"


def test_a_frozen_redis_makes_the_worker_unready_then_unhealthy_then_exit(rig):
    worker = rig.worker("--patience", "12")
    rig.servers.redis.process.send_signal(signal.SIGSTOP)
    try:
        assert "Redis does not answer" in until(lambda: worker.refusal("/readyz"))
        assert "no progress" in until(lambda: worker.refusal("/healthz"))
        assert worker.metric("sellthrough_stuck", cause="redis") == 1
        assert "exiting after no progress" in exit_message(worker)
    finally:
        rig.servers.redis.process.send_signal(signal.SIGCONT)


def test_a_worker_that_never_reaches_kafka_exits(rig):
    worker = rig.worker("--kafka", f"127.0.0.1:{free_port()}", "--patience", "2", ready=False)
    assert "cannot reach Kafka" in exit_message(worker)


def test_lossy_redis_settings_get_a_warning(rig):
    rig.redis.config_set("maxmemory-policy", "allkeys-lru")
    try:
        assert "set noeviction" in rig.worker().said()
    finally:
        rig.redis.config_set("maxmemory-policy", "noeviction")


async def test_redis_takes_a_retry_once_and_refuses_an_earlier_owner(servers):
    async with Database(servers.redis_url, "fence") as database:
        first, second = Claim(database, 0), Claim(database, 0)
        await first.take(1)
        await first.replace(Head(0, "t0", "", b"", None), {})
        await first.commit(Head(1, "t1", "t0", b"", None), {"sales": {"p": b"1"}})
        await first.commit(Head(1, "t1", "t0", b"", None), {"sales": {"p": b"retry"}})
        assert (await second.take(1)).token == "t1"
        with pytest.raises(Fenced):
            await first.commit(Head(2, "t2", "t1", b"", None), {"sales": {"p": b"zombie"}})
        assert await database.redis.hget(database.key(0, "sales"), "p") == b"1"


def test_the_journal_voids_a_second_writer_and_joins_a_split_entry(rig):
    large = bytes(2 * BATCH_BYTES + 1)

    async def race():
        async with Publisher(rig.cluster) as publisher, Reader(rig.cluster) as reader:
            await journal.JournalWriter(publisher, 0, 0, None).append(1, "winner", large)
            with pytest.raises(journal.Overtaken):
                await journal.JournalWriter(publisher, 0, 0, None).append(1, "loser", b"x")
            tp = reader.tp("journal", 0)
            assert (await journal.read_end(reader, tp, range(4))).last_entry.token == "winner"
            return [blob async for _, blob in journal.entries(reader, tp, range(4))]

    assert asyncio.run(race()) == [large]
