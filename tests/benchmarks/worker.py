"""`make bench`: the worker beside its rivals, in one run. Each figure is a median, with the range of the repeats."""

import argparse
import gc
from collections import defaultdict
from statistics import median

from tests.benchmarks.running import backlog, steady
from tests.support.rig import own_servers

POLICIES, PRODUCTS = ("capped-ucb", "adaptive"), (1, 100, 10_000)
EVENTS = {
    "pass-through": 10**6,
    "capped-ucb": 10**6,
    "adaptive": 10**6,
    "Quix Streams": 100_000,
    "textbook Faust": 8_000,
}
# Contender, products, events, workers. Of 1,250,000 events, a million stay open offers.
FEW, MANY = ("capped-ucb", 1, 125_000, 1), ("capped-ucb", 1, 1_250_000, 1)
THOUSAND, TWO_WORKERS = ("capped-ucb", 1_000, 10**6, 1), ("capped-ucb", 100, 10**6, 2)


def case(name, products):
    return name, products, EVENTS[name], 1


def spread(values, digits=1):
    return f"{median(values):,.{digits}f} ({min(values):,.{digits}f} to {max(values):,.{digits}f})"


def report(costs, waits):
    print("\n| contender | products | events | workers | CPU µs | events a second | MB | Redis µs | Redis bytes |")
    for key, repeats_of_case in costs.items():
        columns = [
            spread(values, digits)
            for values, digits in zip(zip(*repeats_of_case, strict=True), (1, 0, 0, 2, 0), strict=True)
        ]
        print("|", " | ".join([*map(str, key), *columns]), "|")
    print("\n| contender | median ms | p99 ms | idle, % of a core |")
    for name, repeats_of_case in waits.items():
        print(f"| {name} |", " | ".join(map(spread, zip(*repeats_of_case, strict=True))), "|")

    def ratio(label, one, other, field=0, table=costs):
        print(f"{label}: {spread([a[field] / b[field] for a, b in zip(table[one], table[other], strict=True)], 2)}")

    print()
    for products in PRODUCTS:
        ours = case("capped-ucb", products)
        ratio(f"{products} products, CPU against the pass-through", ours, case("pass-through", products))
        ratio(f"{products} products, CPU of adaptive against capped-ucb", case("adaptive", products), ours)
        for rival in ("textbook Faust", "Quix Streams"):
            ratio(f"{products} products, throughput against {rival}", ours, case(rival, products), 1)
    ratio("ten times the events and open offers", MANY, FEW)
    ratio("1,000 products against 100", THOUSAND, case("capped-ucb", 100))
    ratio("10,000 products against 1,000", case("capped-ucb", 10_000), THOUSAND)
    ratio("two workers against one", TWO_WORKERS, case("capped-ucb", 100))
    for policy in POLICIES:
        ratio(f"p99 of {policy} against the pass-through", policy, "pass-through", 1, waits)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats, costs, waits = parser.parse_args().repeats, defaultdict(list), defaultdict(list)
    gc.set_threshold(500_000, 50, 50)  # for the auditor
    cases = [case(name, products) for products in PRODUCTS for name in EVENTS] + [FEW, MANY, THOUSAND, TWO_WORKERS]
    with own_servers() as servers:
        backlog(servers, *case("pass-through", 100))  # the broker's JIT needs to see both kinds of load
        steady(servers, "pass-through", idle_s=1)
        for _ in range(repeats):
            for key in cases:
                costs[key].append(backlog(servers, *key))
                print(key, f"{costs[key][-1].cpu_us:.1f} µs", flush=True)
            for name in ("pass-through", *POLICIES):
                waits[name].append(steady(servers, name))
                print(name, f"p99 {waits[name][-1][1]:.1f} ms", flush=True)
    report(costs, waits)


if __name__ == "__main__":
    main()
