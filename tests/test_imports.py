import subprocess
import sys

import pytest


def test_the_library_imports_beside_a_shops_own_modules(tmp_path):
    for name in ("state", "agent", "streams", "monitoring"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('shadowed')")
    code = "import sys, sellthrough; print(sellthrough.Pricer(stock=1, buyers=1, max_price=5).offer(1).price, 'faust' in sys.modules)"  # noqa: E501
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True) == "5.00 False\n"


@pytest.mark.parametrize(
    ("statement", "not_loaded"),
    [
        ("from sellthrough import Pricer", {"aiokafka", "aiohttp", "redis", "faust"}),
        ("from sellthrough import *", {"redis", "faust"}),
        (
            "from sellthrough.cli.main import command_line; command_line(['open'])",
            {"aiohttp", "redis", "faust", "rich", "numpy", "dateutil"},
        ),
    ],
)
def test_only_what_is_used_is_loaded(statement, not_loaded):
    loaded = subprocess.check_output([sys.executable, "-c", f"import sys; {statement}; print(*sys.modules)"], text=True)
    assert "msgspec" in loaded.split() and not_loaded.isdisjoint(loaded.split())


def test_a_command_that_succeeds_does_not_load_redis_on_its_way_out():
    command = [sys.executable, "-X", "importtime", "-m", "sellthrough", "open", "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "typer" in loaded and "redis" not in loaded
