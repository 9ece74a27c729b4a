from collections import Counter
from types import SimpleNamespace

import pytest

from sellthrough.streams.topics import NAMES
from tests.faults.cluster_storm import SERVER_FAULTS, ClusterStorm
from tests.support import broker_view
from tests.support.cluster import BROKERS, ClusterServers
from tests.support.rig import Rig, until


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    with ClusterServers(tmp_path_factory.mktemp("cluster")) as three_brokers:
        yield three_brokers


def test_a_worker_starts_beside_a_frozen_broker_and_its_topics_still_get_three_replicas(servers, tmp_path):
    frozen = min({*BROKERS} - {servers.controller()})
    with Rig(servers, tmp_path, create=False) as rig:
        servers.freeze_broker(frozen)
        try:
            until(lambda: frozen not in broker_view.metadata(servers.ports[servers.controller()])[0])
            rig.worker("--partitions", "2")
            _, partitions = broker_view.metadata(servers.ports[servers.controller()])
        finally:
            servers.thaw_broker(frozen)
        servers.wait_until_in_sync()
    assert {len(partitions[rig.cluster.topic(name), 0].replicas) for name in NAMES} == {3}


@pytest.mark.timeout(600)
def test_every_broker_and_sentinel_fault_passes_the_audit(servers, tmp_path):
    with Rig(servers, tmp_path, partitions=4) as rig:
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
