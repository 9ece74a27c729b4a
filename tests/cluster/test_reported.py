"""Failures that other users of Faust and aiokafka reported. See also the emptied journal and the input tests."""

import sys

from confluent_kafka import ConsumerGroupTopicPartitions

from tests.support.rig import Rig, ids, until


def test_more_workers_than_partitions(servers, tmp_path):
    """robinhood/faust#134: the rebalance froze."""
    with Rig(servers, tmp_path, partitions=1) as rig:
        workers = [rig.worker(ready=False) for _ in range(3)]
        for worker in workers:
            worker.wait_ready()
        rig.open("hat")
        for number, leaver in enumerate(workers):
            assert rig.offer("hat", f"a{number}")["status"] == "offered"
            leaver.stop()
        assert any("standing by" in worker.said() for worker in workers)


def test_no_event_is_skipped_by_a_rebalance(rig):
    """faust-streaming/faust#216."""
    first, products = rig.worker(), [f"p{n}" for n in range(12)]
    for product in products:
        rig.open(product)
    second, sent = rig.worker(ready=False), []

    def send_until(done):
        while not done():
            sent.append((products[len(sent) % 12], f"a{len(sent)}"))
            rig.send("arrivals", {"product_id": sent[-1][0], "arrival_id": sent[-1][1]})
            rig.flush()

    send_until(lambda: second.check() or "pricing partitions" in second.said())
    first.process.terminate()
    send_until(lambda: first.process.poll() is not None)
    assert [len(rig.answers(*key)) for key in sent] == [1] * len(sent)


def test_transaction_markers_and_gaps_stop_neither_recovery_nor_commits(rig):
    """faust-streaming/faust#47 and robinhood/faust#401. Aborted records are never priced."""
    worker, producer, home = rig.worker(), rig.transactional(), rig.home("hat")
    rig.open("hat")
    for id, finish in [("no", "abort"), ("yes", "commit"), ("no", "abort")]:
        producer.begin_transaction()
        rig.send("arrivals", {"product_id": "hat", "arrival_id": id}, producer=producer)
        rig.send("journal", b"not a worker's", home, producer=producer)
        producer.flush()
        getattr(producer, f"{finish}_transaction")()
    offer = rig.answers("hat", "yes")[0]
    until(lambda: committed(rig, "arrivals", home) == 6)
    worker.stop()
    rig.wipe_redis()
    rig.worker()
    assert rig.offer("hat", "yes") == offer
    assert {offer["arrival_id"] for offer in rig.seen["offers"]} == {"yes"}


def committed(rig, name, partition):
    group = f"{rig.cluster.prefix}.workers"
    group_offsets = rig.admin.list_consumer_group_offsets([ConsumerGroupTopicPartitions(group)])[group].result()
    return {(tp.topic, tp.partition): tp.offset for tp in group_offsets.topic_partitions}.get(
        (rig.cluster.topic(name), partition), 0
    )


def test_no_commit_passes_an_unfinished_event(rig, tmp_path):
    """faust-streaming/faust#606."""
    trap = tmp_path / "trap"
    worker = rig.worker(command=[sys.executable, "-m", "tests.faults.trapped_worker"], env={"TRAP": str(trap)})
    rig.open("hat")
    rig.offer("hat", "finished")
    until(lambda: committed(rig, "arrivals", rig.home("hat")) == 1)
    trap.write_text("after-journal SIGKILL")
    rig.send("arrivals", {"product_id": "hat", "arrival_id": "unfinished"})
    assert worker.process.wait(30) == -9
    assert committed(rig, "arrivals", rig.home("hat")) == 1
    rig.worker()
    assert rig.answers("hat", "unfinished")[0]["status"] == "offered"


def test_the_same_worker_reads_and_sends_after_a_broker_restart(rig):
    """aio-libs/aiokafka#1154 (a stuck consumer) and #1017 (a producer stuck on sequence errors)."""
    worker = rig.worker()
    rig.open("hat", stock=10**6, buyers=10**7)
    for id in ids(30_000):
        rig.send("arrivals", {"product_id": "hat", "arrival_id": id})
    rig.flush()
    rig.servers.kafka.kill()
    rig.servers.start_kafka()
    assert rig.offer("hat", "after")["status"] == "offered"
    assert rig.buy("hat", "a7")["status"] == "confirmed"
    rig.cli("audit", "--worker", worker.http)
