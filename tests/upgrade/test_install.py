"""Sellthrough as a user installs it. agent/, monitoring/, state/ and streams/ must arrive inside the one package."""

import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests.support.rig import ROOT, clean_env, ids

LINKED = ("agent", "monitoring", "state", "streams")
# As sitecustomize.py, it lists the file of every module that the process runs.
LIST_MODULES = """import sys
listing = open("modules.txt", "w", buffering=1)
sys.addaudithook(lambda event, args: event == "exec" and print(getattr(args[0], "co_filename", ""), file=listing))
"""


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, env=clean_env() | {"PYTHONPATH": ""}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


def wheel(folder):
    """With neither --sdist nor --wheel, `build` makes the sdist and then the wheel from it."""
    run(sys.executable, "-m", "build", "--outdir", folder / "dist", ROOT, cwd=folder)
    (built,) = (folder / "dist").glob("*.whl")
    return built


def git_url(_):
    return f"git+{ROOT.as_uri()}@{run('git', 'rev-parse', 'HEAD', cwd=ROOT)}"


def site_packages(environment):
    return Path(sysconfig.get_path("purelib", "venv", {"base": environment}))


def lend_dependencies(environment, links):
    """All that these tests have installed, but for the editable checkout: its .pth file and its entry points."""
    links.mkdir()
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if "sellthrough" not in entry.name:
            (links / entry.name).symlink_to(entry)
    (site_packages(environment) / "dependencies.pth").write_text(f"{links}\n")


@pytest.fixture(scope="module", params=[wheel, git_url])
def environment(request, tmp_path_factory):
    """A fresh virtual environment with Sellthrough installed in it."""
    folder = tmp_path_factory.mktemp(request.param.__name__).resolve()
    environment = folder / "venv"
    venv.create(environment, symlinks=True)
    lend_dependencies(environment, folder / "dependencies")
    python = environment / "bin/python"
    visible = run(python, "-c", "import importlib.util; print(importlib.util.find_spec('sellthrough'))", cwd=folder)
    assert visible == "None"
    run(python, "-m", "pip", "install", "--no-deps", "--disable-pip-version-check", request.param(folder), cwd=folder)
    return environment


@pytest.fixture
def shop(tmp_path):
    """A user's project, whose own modules have the names of the repository's top folders."""
    folder = tmp_path / "shop"
    for module in ("state.py", "agent/__init__.py", "streams.py", "monitoring/__init__.py"):
        (folder / module).parent.mkdir(parents=True, exist_ok=True)
        # SystemExit, so that no `except ImportError` or `except Exception` hides it.
        (folder / module).write_text(f'raise SystemExit("the shop\'s own {module} was imported")\n')
    return folder


def test_only_the_name_sellthrough_is_installed(environment):
    installed = site_packages(environment)
    (metadata,) = installed.glob("sellthrough-*.dist-info")
    assert {entry.name for entry in installed.iterdir()} - {"dependencies.pth"} == {"sellthrough", metadata.name}
    assert not [path for path in installed.rglob("*") if path.is_symlink()]


def test_the_installed_worker_sells_out_beside_a_shops_own_modules(environment, shop, rig, monkeypatch):
    monkeypatch.chdir(shop)
    (shop / "sitecustomize.py").write_text(LIST_MODULES)
    worker = rig.worker(command=[environment / "bin/sellthrough"], env={"PYTHONPATH": str(shop)})
    rig.open("hat", stock=3, policy="fixed", price=20, hold=False)
    rig.crowd("hat", ids(4))
    results = rig.buy_all("hat", ids(4))
    assert [result["status"] for result in results] == ["confirmed"] * 3 + ["sold_out"]
    assert rig.offer("hat", "late")["status"] == "sold_out"
    assert (worker.metric("sellthrough_stock_remaining"), worker.metric("sellthrough_revenue")) == (0, 60)
    assert "the shop's own" not in worker.said()

    modules = [Path(line) for line in (shop / "modules.txt").read_text().splitlines()]
    for name in LINKED:
        assert site_packages(environment) / "sellthrough" / name / "__init__.py" in modules
    checkout = [ROOT / name for name in ("sellthrough", *LINKED)]
    assert not [module for module in modules if any(map(module.is_relative_to, checkout))]
