import subprocess
import sys


def test_the_library_imports_beside_a_shops_own_modules(tmp_path):
    for name in ("state", "agent", "streams", "monitoring"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('shadowed')")
    code = "import sys, sellthrough; print(sellthrough.Pricer(stock=1, buyers=1, max_price=5).offer(1).price, 'faust' in sys.modules)"  # noqa: E501
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True) == "5.00 False\n"
