"""The gateway's rate and latency beside a bare handler on the same HTTP server, in turns in one run. Needs wrk.

Every request is a new arrival with a token, for one of 8 products, and is priced by a real worker.
"""

import argparse
import json
import statistics
import subprocess
import sys

from sellthrough.local.processes import Child, free_port
from tests.support.rig import Rig, own_servers

PRODUCTS = 8
TOKEN = "for-this-benchmark-alone"
SCRIPT = f"""
local requests, turn = {{}}, 0
function init()
  local headers = {{["Content-Type"] = "application/json", Authorization = "Bearer {TOKEN}"}}
  for n = 1, {PRODUCTS} do requests[n] = wrk.format("POST", nil, headers, '{{"product_id": "p' .. n .. '"}}') end
end
function request()
  turn = turn % {PRODUCTS} + 1
  return requests[turn]
end
function done(summary, latency)
  local e = summary.errors
  print(string.format('[%d, %f, %f, %f, %d]', summary.requests, summary.requests / summary.duration * 1e6,
    latency:percentile(50) / 1e3, latency:percentile(99) / 1e3, e.connect + e.read + e.write + e.status + e.timeout))
end
"""


def load(address, connections, seconds, script):
    """Requests answered; their rate; p50 and p99 in ms."""
    flags = "-t1", f"-c{connections}", f"-d{seconds}s", "--timeout=20s", "-s", script
    said = subprocess.check_output(["wrk", *flags, f"http://{address}/v1/offers"], text=True)
    *figures, errors = json.loads(said.splitlines()[-1])
    assert errors == 0, said
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--connections", type=int, nargs="+", default=[1, 64, 512])
    parser.add_argument("--seconds", type=int, default=5)
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    with own_servers() as servers, Rig(servers, servers.folder, partitions=8) as rig:
        (script := rig.folder / "requests.lua").write_text(SCRIPT)
        worker, gateway = rig.worker(), rig.gateway(env={"SELLTHROUGH_SHOP_TOKEN": TOKEN})
        for number in range(1, PRODUCTS + 1):
            rig.open(f"p{number}", stock=10**6, buyers=10**8)
        port = free_port()
        bare = Child(
            "bare", [sys.executable, "-u", "-m", "tests.benchmarks.bare_handler", str(port)], rig.folder / "log"
        )
        bare.wait_until(lambda: "Running on" in bare.log.read_text())
        addresses = {"bare": f"127.0.0.1:{port}", "gateway": gateway.http}
        answered = load(gateway.http, 64, 30, script)[0]  # the broker's JVM takes this long to warm up
        for connections in given.connections:
            runs = {name: [] for name in addresses}
            for _ in range(given.repeats):
                for name, address in addresses.items():
                    runs[name].append(load(address, connections, given.seconds, script))
            answered += sum(run[0] for run in runs["gateway"])
            medians = {name: list(map(statistics.median, zip(*runs[name], strict=True))) for name in runs}
            for name, (_, rate, p50, p99) in medians.items():
                print(f"{connections} connections, {name}: {rate:,.0f} a second, p50 {p50:.2f} ms, p99 {p99:.2f} ms")
            print(f"ratio {medians['gateway'][1] / medians['bare'][1]:.2f}", flush=True)
        assert worker.metric("sellthrough_offers_total", status="offered") >= answered
        bare.stop()


if __name__ == "__main__":
    main()
