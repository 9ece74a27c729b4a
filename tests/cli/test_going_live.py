"""The commands of the going-live guide, as they stand there."""

import os
import re
import subprocess
import sys
from pathlib import Path

from tests.support.rig import ROOT


def test_the_guide_leads_from_a_log_to_a_sale_that_learns_and_back(shared, tmp_path):
    def run(step):
        env = shared.env | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
        done = subprocess.run(["bash", "-ec", step], cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    (tmp_path / "docs").symlink_to(ROOT / "docs")
    guide = (ROOT / "docs/going-live.md").read_text()
    simulate, try_log, open_fixed, switch_on, watch, go_back = re.findall(r"```sh\n(.*?)```", guide, re.DOTALL)

    assert "usual price of 59.99" in run(simulate)
    assert "300 recorded visitors" in run(try_log)
    run(open_fixed)
    assert shared.offer("coat", "before")["price"] == "59.99"
    run(switch_on)
    offer = shared.offer("coat", "during")
    assert (offer["policy"], offer["price"][-3:]) == ("adaptive", ".99")
    shared.buy("coat", "during")
    assert f"{offer['price']} USD" in run(watch)
    run(go_back)
    offer = shared.offer("coat", "after")
    assert (offer["policy"], offer["price"]) == ("fixed", "59.99")
    assert {path.name for path in tmp_path.iterdir()} >= {"simulated.html", "what-if.html", "orders.xlsx"}
