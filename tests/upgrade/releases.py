"""The earlier releases, which `make test-upgrade` installs from the git history, and how to run them on a rig."""

import os
import subprocess
import sys
from pathlib import Path

from tests.support.http import TOKENS
from tests.support.rig import ROOT, Worker

HERE = Path(__file__).parent
RELEASES = {name: ROOT / f".venv-{name}/bin" for name in ("0.1", "0.2")}
TODAY = Path(sys.executable).parent


def installed_env(rig, bin_folder):
    """A release must not find today's source, which the rig puts on PYTHONPATH."""
    source = str(ROOT) if bin_folder == TODAY else ""
    return rig.env | {"PYTHONPATH": source, "PATH": f"{bin_folder}{os.pathsep}{os.environ['PATH']}"}


def start_worker(rig, bin_folder, ready=True):
    return rig.worker(command=[bin_folder / "sellthrough"], env=installed_env(rig, bin_folder), ready=ready)


def start_gateway(rig, bin_folder):
    log = rig.folder / f"gateway-{len(rig.gateways)}.log"
    gateway = Worker([bin_folder / "sellthrough", "gateway"], log, installed_env(rig, bin_folder) | TOKENS)
    rig.gateways.append(gateway)
    return gateway.wait_ready()


def run(rig, bin_folder, *command, status=0):
    done = subprocess.run(command, env=installed_env(rig, bin_folder), cwd=rig.folder, capture_output=True, text=True)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stderr if status else done.stdout


def assert_kept(before, after, path="$"):
    """A later release may add fields, and must keep the rest."""
    if isinstance(before, dict):
        for name, value in before.items():
            assert name in after, f"{path}.{name} is gone"
            assert_kept(value, after[name], f"{path}.{name}")
    elif isinstance(before, list):
        assert len(before) == len(after), path
        for index, pair in enumerate(zip(before, after, strict=True)):
            assert_kept(*pair, f"{path}[{index}]")
    else:
        assert before == after, path
