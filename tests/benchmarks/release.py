"""The worker's CPU for each event, against release 0.1's, in one run. Run `make test-upgrade` first."""

import argparse
import gc

from tests.benchmarks.running import backlog
from tests.benchmarks.worker import spread
from tests.support.rig import ROOT, own_servers

RELEASED = {"command": [ROOT / ".venv-0.1/bin/sellthrough"], "env": {"PYTHONPATH": ""}}
CASES = [("capped-ucb", 1), ("capped-ucb", 10_000), ("adaptive", 100)]  # policy, products


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--events", type=int, default=1_000_000)
    given = parser.parse_args()
    gc.set_threshold(500_000, 50, 50)  # for the auditor
    with own_servers() as servers:
        backlog(servers, "pass-through", 100, given.events)  # warms the broker up
        for policy, products in CASES:
            costs = [
                [backlog(servers, policy, products, given.events, **how).cpu_us for how in ({}, RELEASED)]
                for _ in range(given.repeats)
            ]
            ratios = [today / released for today, released in costs]
            print(f"{policy}, {products:,} products: {spread(ratios, 2)} times the release's CPU", flush=True)


if __name__ == "__main__":
    main()
