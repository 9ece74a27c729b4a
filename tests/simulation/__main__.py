"""Runs many seeds, or replays one and prints its faults and the workers' warnings."""

import argparse
import gc
import sys
import time
from collections import Counter

from tests.simulation.run import run


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.simulation", description=__doc__)
    parser.add_argument("--seeds", type=int, default=1_000, help="how many to run")
    parser.add_argument("--first", type=int, default=0, help="the first of them")
    parser.add_argument("--seed", type=int, help="the one to replay")
    given = parser.parse_args()
    if given.seed is not None:
        replay = run(given.seed)
        print(*replay.history, f"sha256 of Kafka and Redis: {replay.digest}", replay, sep="\n")
        sys.exit(bool(replay.findings))

    gc.freeze()
    counts, failed = Counter(), 0
    for result in map(run, range(given.first, given.first + given.seeds)):
        counts += result.counts
        if result.findings:
            failed += 1
            print(result, flush=True)
    print(", ".join(f"{name}: {count:,}" for name, count in sorted(counts.items())))
    print(f"{given.seeds - failed:,} of {given.seeds:,} seeds passed, in {time.process_time():.0f} s of CPU")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
