"""The CPU of one `sellthrough open`, in turns with release 0.1's. Needs `make .venv-0.1/.ready`."""

import resource
import subprocess
import sys
from pathlib import Path

from tests.benchmarks.worker import spread
from tests.support.rig import ROOT, Rig, own_servers

COMMANDS = {"release 0.1": ROOT / ".venv-0.1/bin/sellthrough", "now": Path(sys.executable).parent / "sellthrough"}
REPEATS = 15


def cpu_of_children():
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def main():
    costs = {name: [] for name in COMMANDS}
    with own_servers() as servers, Rig(servers, servers.folder) as rig:
        rig.worker()
        for number in range(REPEATS):
            for name, command in COMMANDS.items():
                before, terms = cpu_of_children(), ("--stock=100", "--buyers=1000", "--max-price=50")
                env = rig.env | {"PYTHONPATH": "", "PYTHONDONTWRITEBYTECODE": ""}
                subprocess.run([command, "open", f"{name} {number}", *terms], env=env, check=True, capture_output=True)
                costs[name].append(cpu_of_children() - before)
    for name, seconds in costs.items():
        print(f"{name}: {spread(seconds, 2)} s")
    print("ratio:", spread([now / first for first, now in zip(*costs.values(), strict=True)], 2))


if __name__ == "__main__":
    main()
