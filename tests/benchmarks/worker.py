"""`make bench`: the worker beside its rivals, in one run. Each figure is a median, with the range of the repeats."""

import argparse
import gc
import time
from collections import defaultdict
from contextlib import ExitStack
from statistics import median

from tests.benchmarks.comparisons import DEFAULT_GROUPS, GROUPS, series_of
from tests.benchmarks.rivals.kafka_streams.jvm import STORES, StreamsJvm
from tests.benchmarks.running import steady, work_through
from tests.benchmarks.workloads import Plain
from tests.support.rig import own_servers

COST_COLUMNS = {"CPU µs": 1, "events a second": 0, "MB": 0, "Redis µs": 2, "Redis bytes": 0}  # with their digits
WAIT_COLUMNS = {"median ms": 1, "p99 ms": 1, "idle, % of a core": 1}
JVM_WARM_UPS = 2


def spread(values, digits=1):
    return f"{median(values):,.{digits}f} ({min(values):,.{digits}f} to {max(values):,.{digits}f})"


def warm_up(servers, runs, scale, stack):
    """Gives the JITs, the broker's and those of Kafka Streams, each kind of load. Returns the latter's JVMs."""
    workload, jvms = Plain(100, round(scale * 10**6)), {}
    work_through(servers, "pass-through", workload)
    if any(run.workload is None for run in runs):
        steady(servers, "pass-through", idle_s=1)
    for name in sorted(STORES.keys() & {run.contender for run in runs}):
        jvms[name] = stack.enter_context(StreamsJvm(servers, name))
        for _ in range(JVM_WARM_UPS):
            cost = work_through(servers, name, workload, audited=False, jvm=jvms[name])
            print(f"warming up {name}: {cost.cpu_us:.1f} µs", flush=True)
    return jvms


def measure(servers, run, jvms, audited):
    started = time.monotonic()
    if run.workload is None:
        measured = steady(servers, run.contender, audited=audited)
        said = f"median {measured.median_ms:.1f} ms, p99 {measured.p99_ms:.1f} ms"
    else:
        measured = work_through(servers, *run, audited=audited, jvm=jvms.get(run.contender))
        said = f"{measured.cpu_us:.1f} µs, {measured.per_second:,.0f} a second"
    print(f"{run}: {said} [{time.monotonic() - started:.0f} s{', with the audit' * audited}]", flush=True)
    return measured


def print_table(columns, measurements):
    if measurements:
        print("\n|", " | ".join(["run", *columns]), "|")
    for run, repeats in measurements.items():
        cells = [spread([repeat[place] for repeat in repeats], digits) for place, digits in enumerate(columns.values())]
        print("|", " | ".join([str(run), *cells]), "|")


def report(measurements, figures):
    print_table(COST_COLUMNS, {run: repeats for run, repeats in measurements.items() if run.workload})
    print_table(WAIT_COLUMNS, {run: repeats for run, repeats in measurements.items() if not run.workload})
    print()
    for label, values in figures.items():
        print(f"{label}: {spread(values, 2)}")


def main():
    groups = "groups:\n" + "\n".join(f"  {group:13}{meaning}" for group, meaning in GROUPS.items())
    parser = argparse.ArgumentParser(description=__doc__, epilog=groups, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=GROUPS, default=DEFAULT_GROUPS, metavar="GROUP")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the backlogs' lengths, for a quick trial")
    parser.add_argument("--no-audit", action="store_true", help="otherwise each run is audited, the first time")
    given = parser.parse_args()
    chosen, measurements, figures = series_of(given.only, given.scale), defaultdict(list), defaultdict(list)
    gc.set_threshold(500_000, 50, 50)  # for the auditor
    with own_servers() as servers, ExitStack() as stack:
        jvms = warm_up(servers, [run for series in chosen for run in series.runs], given.scale, stack)
        for series in chosen * given.repeats:
            latest = {}
            for run in series.runs:
                is_audited = not (given.no_audit or run in measurements or run.contender == "pass-through")
                latest[run] = measure(servers, run, jvms, is_audited)
                measurements[run].append(latest[run])
            for _, label, one, other, figure in series.comparisons:
                figures[label].append(figure(latest[one], latest[other]))
                print(f"  {label}: {figures[label][-1]:,.2f}", flush=True)
    report(measurements, figures)


if __name__ == "__main__":
    main()
