"""What a schema registry costs: the worker's CPU for plain JSON against another commit's, and reading each format."""

import argparse
import asyncio
import gc
import json
import subprocess
import sys
import tempfile
import time
from types import SimpleNamespace

from sellthrough.sale.events.decoding import DECODERS
from sellthrough.streams.registry.address import RegistryAddress
from sellthrough.streams.registry.schemas import Schemas
from tests.benchmarks.running import backlog
from tests.benchmarks.worker import spread
from tests.registry.shop import Shop
from tests.registry.stand_in import StandInRegistry
from tests.support.rig import ROOT, own_servers

COMMAND = [sys.executable, "-P", "-m", "sellthrough"]  # so that PYTHONPATH alone says which code runs
ARRIVAL = {"product_id": "product-1", "arrival_id": "f" * 32}


def time_decoding(url, count=50_000):
    shop, schemas, decoder = Shop(url), Schemas(RegistryAddress(url)), DECODERS["arrivals"]
    started = time.process_time()
    decoder.all_plain([json.dumps(ARRIVAL).encode()] * count)
    print(f"decoding plain JSON: {(time.process_time() - started) / count * 1e6:.1f} µs")
    for form in ("avro", "protobuf", "json"):
        value = getattr(shop, form)("arrivals", ARRIVAL)
        readers = asyncio.run(schemas.readers_for([SimpleNamespace(value=value, timestamp=0)]))
        started = time.process_time()
        for _ in range(count):
            decoder.one(value, readers)
        print(f"decoding framed {form}: {(time.process_time() - started) / count * 1e6:.1f} µs", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="main", help="a commit")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--events", type=int, default=500_000)
    given = parser.parse_args()
    gc.set_threshold(500_000, 50, 50)  # for the auditor
    with StandInRegistry() as registry, tempfile.TemporaryDirectory() as other, own_servers() as servers:
        time_decoding(registry.url)
        archive = subprocess.run(["git", "archive", given.against], cwd=ROOT, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x", "-C", other], input=archive, check=True)
        with_registry = {"SELLTHROUGH_SCHEMA_REGISTRY": registry.url}
        cases = {
            given.against: {"PYTHONPATH": other},
            "no registry": {},
            "--schema-registry": with_registry,
            "--avro-copies": with_registry | {"SELLTHROUGH_AVRO_COPIES": "1"},
        }
        backlog(servers, "pass-through", 100, given.events)  # warms the broker up
        costs = {name: [] for name in cases}
        for _ in range(given.repeats):
            for name, env in cases.items():
                costs[name].append(backlog(servers, "capped-ucb", 100, given.events, command=COMMAND, env=env).cpu_us)
                print(f"{name}: {costs[name][-1]:.2f} µs", flush=True)
    for name, own in costs.items():
        ratios = [cost / before for cost, before in zip(own, costs[given.against], strict=True)]
        print(f"{name}: {spread(own)} µs an event, {spread(ratios, 2)} times {given.against}")


if __name__ == "__main__":
    main()
