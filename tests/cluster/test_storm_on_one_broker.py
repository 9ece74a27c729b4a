import time

import pytest

from tests.faults.load import FEATURES
from tests.faults.safeguards import SAFEGUARDS
from tests.faults.storm import Storm
from tests.support.rig import Rig, until


@pytest.fixture
def rig(servers, tmp_path):
    with Rig(servers, tmp_path, partitions=4) as four_partitions:
        yield four_partitions


@pytest.mark.timeout(420)
def test_every_fault_passes_the_audit(rig):
    storm = Storm(rig, seed=1)
    report = storm.run(storm.faults)
    print(report, storm.load.features, storm.load.cart_results, sep="\n")
    assert report.passed, report
    assert report.products_compared >= len(storm.load.products)
    assert min(report.repeats, *(report.results[status] for status in ("confirmed", "sold_out", "cancelled"))) > 0
    assert storm.load.hold_results["confirmed"] > 0 == storm.load.hold_results["sold_out"]
    assert storm.load.features.keys() == set(FEATURES)
    assert storm.load.cart_results.keys() == {"confirmed"}


@pytest.mark.parametrize("safeguard", SAFEGUARDS)
def test_the_audit_fails_without_a_safeguard(rig, safeguard):
    storm = Storm(rig, seed=2, without=safeguard)
    fault = {
        "fence": lambda: storm.freeze("before-redis"),
        "repeat-check": lambda: time.sleep(1),
        "journal-check": storm.roll_redis_back,
    }[safeguard]
    storm.load.start()
    try:
        storm.settle()
        fault()
        # A worker may notice the damage and exit, so from here on nothing waits for one or asks one.
        until(lambda: "an arrival got two different offers" in storm.audit().faults, 90)
    finally:
        storm.load.finish()
