from tests.support.rig import Rig, until


def loads(worker):
    return worker.metric("sellthrough_recoveries_total")


def owned(worker):
    return {
        number for number in range(6) if worker.metric("sellthrough_consumer_lag", partition=str(number)) is not None
    }


def test_a_rebalance_loads_only_the_partitions_that_move_and_fences_nobody(servers, tmp_path):
    with Rig(servers, tmp_path, partitions=6) as rig:
        first, second = rig.worker(), rig.worker()
        assert (len(owned(first)), len(owned(second)), loads(first), loads(second)) == (3, 3, 6, 3)
        third = rig.worker()
        assert [loads(worker) for worker in (first, second, third)] == [6, 3, 2]
        kept = owned(second)
        first.stop()
        until(lambda: len(owned(second) | owned(third)) == 6)
        assert (kept < owned(second), loads(second), loads(third)) == (True, 4, 3)
        assert not any("warning" in worker.said() for worker in rig.workers)
