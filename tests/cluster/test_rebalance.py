from tests.support.rig import Rig, until


def loads(worker):
    return worker.metric("sellthrough_recoveries_total")


def test_a_rebalance_loads_only_the_partitions_that_move_and_fences_nobody(servers, tmp_path):
    with Rig(servers, tmp_path, partitions=6) as rig:
        first, second = rig.worker(), rig.worker()
        assert (len(first.partitions()), len(second.partitions()), loads(first), loads(second)) == (3, 3, 6, 3)
        third = rig.worker()
        assert [loads(worker) for worker in (first, second, third)] == [6, 3, 2]
        kept = second.partitions()
        first.stop()
        until(lambda: len(second.partitions() | third.partitions()) == 6)
        assert (kept < second.partitions(), loads(second), loads(third)) == (True, 4, 3)
        assert not any("warning" in worker.said() for worker in rig.workers)
