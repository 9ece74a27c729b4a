from collections import Counter
from types import SimpleNamespace

import pytest

from tests.faults.cluster_storm import SERVER_FAULTS, ClusterStorm
from tests.support.cluster import ClusterServers
from tests.support.rig import Rig


@pytest.mark.timeout(600)
def test_every_broker_and_sentinel_fault_passes_the_audit(tmp_path):
    with ClusterServers(tmp_path) as servers, Rig(servers, tmp_path, partitions=4) as rig:
        storm = ClusterStorm(rig, seed=1)
        report = storm.run(SERVER_FAULTS)
    assert report.passed, report
    assert report.products_compared >= len(storm.load.products)
    assert min(storm.load.hold_results["confirmed"], storm.load.cart_results["confirmed"]) > 0
    assert storm.load.broken_reservations() == 0


def test_a_long_round_has_every_kind_of_fault_ten_times():
    storm = ClusterStorm(SimpleNamespace(servers=None, config={"log_level": 0}), seed=1)
    counts = Counter(storm.mix(300))
    assert (counts.keys(), counts.total(), min(counts.values())) == (storm.faults.keys(), 300, 10)
