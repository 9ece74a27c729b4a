import os
import subprocess
import sys
from collections import Counter

import pytest

from sellthrough.agent.partition.runner import Partition
from sellthrough.agent.recovery import takeover
from sellthrough.sale.policy import BUILT_IN
from tests.faults.safeguards import SAFEGUARDS, take_out
from tests.simulation.faults import Faults
from tests.simulation.redis import MemoryRedis
from tests.simulation.run import run

SEEDS = 300
ANSWERS = ("offered", "all_held", "stale", "reserved", "confirmed", "sold_out", "over_limit", "expired", "cancelled")


@pytest.mark.parametrize("seed", range(SEEDS, SEEDS + 5))
def test_a_seed_passes_the_audit(seed):
    result = run(seed)
    assert not result.findings, str(result)
    assert result.counts["applied"]


@pytest.mark.slow
def test_hundreds_of_seeds_pass_the_audit_and_reach_every_fault_and_outcome(monkeypatch):
    counts = Counter()

    def decide(*evidence, real=takeover.decide):
        counts[outcome := real(*evidence)] += 1
        return outcome

    monkeypatch.setattr(takeover, "decide", decide)
    for result in map(run, range(SEEDS)):
        assert not result.findings, str(result)
        counts += result.counts
    outcomes = set(takeover.Outcome) - {takeover.Outcome.GAP}  # this Kafka loses nothing
    others = "rebuild", "trim", "forwarded", "repeated answer", "second sale"
    assert not [it for it in (*Faults.KINDS, *ANSWERS, *BUILT_IN, *outcomes, *others) if not counts[it]]


@pytest.mark.slow
@pytest.mark.parametrize("safeguard", SAFEGUARDS)
def test_the_audit_fails_without_a_safeguard(safeguard, monkeypatch):
    take_out(safeguard, monkeypatch.setattr)
    if safeguard == "fence":
        monkeypatch.setattr(MemoryRedis, "may_commit", lambda *_: True)
    failures = (it for it in map(run, range(SEEDS)) if "an arrival got two different offers" in it.findings)
    failure = next(failures, None)
    assert failure, f"{SEEDS} seeds did not miss it"
    assert f"python -m tests.simulation --seed {failure.seed}\n" in str(failure)
    assert run(failure.seed) == failure


def test_a_watermark_that_does_not_wait_for_forwarding_is_found(monkeypatch):
    monkeypatch.setattr(Partition, "read_to_ms", property(lambda self: self._clock.passed_ms()))
    assert any("the watermark passed a purchase" in run(seed).findings for seed in range(SEEDS))


@pytest.mark.slow
def test_a_seed_gives_the_same_bytes_in_any_process_and_after_any_other_seed():
    def digests(hash_seed, seeds):
        code = f"from tests.simulation.run import run\nfor seed in {seeds}: print(seed, run(seed).digest)"
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        return sorted(subprocess.check_output([sys.executable, "-c", code], env=environment, text=True).splitlines())

    first = digests("1", range(15))
    assert first == digests("2", range(14, -1, -1))
    assert len({line.split()[1] for line in first}) == 15
