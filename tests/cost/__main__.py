"""`make cost`: what the worker's batch path spends on each event, beside release 0.2 or another checkout."""

import argparse
import asyncio
import json
import os
import subprocess
import sys
from pathlib import Path

from tests.cost.measuring import TURNS, write_budgets
from tests.cost.traffic import workloads

ROOT = Path(__file__).parents[2]
# The package is imported before this checkout is on the path, so only the tests come from here.
PROGRAM = """
import sys
root, checkout, *names = sys.argv[1:]
sys.path[:0] = [checkout] if checkout else []
import sellthrough
sys.path.insert(0, root)
from tests.cost.measuring import serve
serve(names)
"""


class Measurer(subprocess.Popen):
    """A process that measures a checkout, or else the release that is installed for its Python."""

    def __init__(self, python, checkout, names):
        command = [python, "-I", "-c", PROGRAM, ROOT, checkout or "", *names]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # as in a worker
        super().__init__(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment)

    def reply(self):
        return json.loads(self.stdout.readline() or sys.exit("a measuring process failed; its error is above"))

    def go_on(self):
        print(file=self.stdin, flush=True)


def step_together(measurers):
    for measurer in measurers:
        measurer.go_on()
    return [measurer.reply() for measurer in measurers]


def measure(measurers):
    """They are timed in short turns, so that a drift in the machine's speed falls on both alike."""
    step_together(measurers)
    for _ in range(TURNS):
        times = [step_together([measurer])[0] for measurer in measurers]
    return [cpu | counts for cpu, counts in zip(times, step_together(measurers), strict=True)]


def compare(against, names):
    other = (sys.executable, against.resolve()) if against else (ROOT / ".venv-0.2/bin/python", None)
    with Measurer(sys.executable, ROOT, names) as ours, Measurer(*other, names) as theirs:
        print(f"For each event: {ours.reply()} / {theirs.reply()} = ratio\n")
        for name in names:
            here, there = measure([ours, theirs])
            if name == names[0]:
                print(" " * 23, *(f"{column:>26}" for column in here))
            cells = (f"{here[it]:,.1f} / {there[it]:,.1f} = {here[it] / there[it]:.2f}" for it in here)
            print(f"{name:23}", *(f"{cell:>26}" for cell in cells), flush=True)


def main():
    parser, names = argparse.ArgumentParser(prog="python -m tests.cost", description=__doc__), list(workloads())
    parser.add_argument("--against", type=Path, metavar="DIR", help="a checkout to compare with, in place of 0.2")
    parser.add_argument("--only", default="", metavar="TEXT", help="the workloads with this in their names")
    parser.add_argument("--write-budgets", action="store_true", help="make today's counts the test's budgets")
    given = parser.parse_args()
    if given.against and not (given.against / "sellthrough/__init__.py").is_file():
        parser.error(f"{given.against} is not a checkout of Sellthrough")
    if not (chosen := [name for name in names if given.only in name]):
        parser.error(f"no workload has {given.only!r} in its name: {'; '.join(names)}")
    if given.write_budgets:
        asyncio.run(write_budgets())
    else:
        compare(given.against, chosen)


if __name__ == "__main__":
    main()
