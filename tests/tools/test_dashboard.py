import json
import math
import subprocess
from contextlib import suppress
from decimal import Decimal
from urllib.parse import urlencode

import yaml

from sellthrough.local.processes import Child, free_port
from sellthrough.monitoring import scrape
from tests.faults.storm import Storm
from tests.support.http import call
from tests.support.rig import ROOT, Rig, until

DASHBOARD = json.loads((ROOT / "monitoring/grafana/dashboards/sellthrough.json").read_text())
PANELS = {panel["title"]: panel for panel in DASHBOARD["panels"] if panel["type"] != "row"}


class Prometheus(Child):
    """A real Prometheus with the shipped configuration, but finding workers in a file and not by Compose's DNS."""

    def __init__(self, folder):
        config = yaml.safe_load((ROOT / "monitoring/prometheus/prometheus.yml").read_text())
        self.targets, self.address = folder / "targets.json", f"127.0.0.1:{free_port()}"
        self.watch([])
        del config["scrape_configs"][1:]  # the gateways' queries name no job, so one serves for all
        job = config["scrape_configs"][0]
        del job["dns_sd_configs"]
        job |= {"scrape_interval": "1s", "file_sd_configs": [{"files": [str(self.targets)], "refresh_interval": "1s"}]}
        config["rule_files"] = [str(ROOT / "monitoring/prometheus" / name) for name in config["rule_files"]]
        (folder / "prometheus.yml").write_text(yaml.dump(config))
        flags = {
            "config.file": folder / "prometheus.yml",
            "storage.tsdb.path": folder,
            "web.listen-address": self.address,
        }
        super().__init__("Prometheus", ["prometheus", *(f"--{k}={v}" for k, v in flags.items())], folder / "log")

    def watch(self, workers):
        self.targets.write_text(json.dumps([{"targets": [worker.http for worker in workers]}]))

    def values(self, expression, product=".*"):
        query = urlencode({"query": expression.replace("$product", product).replace("$__rate_interval", "30s")})
        with suppress(OSError):
            rows = json.loads(scrape.get(self.address, f"/api/v1/query?{query}"))["data"]["result"]
            return [value for row in rows if not math.isnan(value := float(row["value"][1]))]


def summed(rig):
    """Revenue and stock, from the results topic."""
    rig.poll()
    stock = {result["product_id"]: result["stock"] for result in rig.seen["results"] if result["status"] == "applied"}
    attempts = {
        (result["product_id"], result["arrival_id"], result["action"], result["attempt_id"]): result
        for result in rig.seen["results"]
    }
    orders = [result for result in attempts.values() if result["status"] == "confirmed"]
    refunds = [result for result in attempts.values() if result["status"] == "cancelled"]
    revenue = sum(Decimal(order["total"]) for order in orders) - sum(Decimal(refund["total"]) for refund in refunds)
    restocked = sum(refund["quantity"] for refund in refunds if refund["restock"])
    return float(revenue), sum(stock.values()) - sum(order["quantity"] for order in orders) + restocked


def test_every_query_has_data_and_the_totals_survive_a_crash_and_a_rebalance(servers, tmp_path):
    prometheus = Prometheus(tmp_path)
    queries = [target["expr"] for panel in PANELS.values() for target in panel["targets"]]

    def look():
        prometheus.watch(rig.workers + rig.gateways)
        until(lambda: prometheus.values("sum(sellthrough_ready)") == [2])
        for product in (".*", "adaptive/True"):

            def empty(product=product):
                call(rig.gateways[0], "/v1/products?limit=1")
                return [query for query in queries if not prometheus.values(query, product)]

            until(lambda: not empty(), what=empty)

    def shown():
        panels = (prometheus.values(PANELS[title]["targets"][0]["expr"]) for title in ("Revenue", "Stock remaining"))
        return tuple(round(sum(values), 2) for values in panels)

    try:
        with Rig(servers, tmp_path, partitions=4) as rig:
            rig.env["SELLTHROUGH_MAX_SERIES"] = "800"
            storm, gateway = Storm(rig, seed=4, rate=200), rig.gateway()
            assert storm.run([look, "kill after-journal", "join and leave", look]).passed
            for number in range(60):  # these push older sales past the cap
                rig.open(f"late{number}")
            until(lambda: shown() == summed(rig), what=lambda: (shown(), summed(rig)))
            assert prometheus.values('sum(sellthrough_revenue{product=""})') > [0]
            for exported in (scrape.get(server.http, "/metrics") for server in (storm.workers[0], gateway)):
                subprocess.run(["promtool", "check", "metrics"], input=exported, text=True, check=True)
    finally:
        prometheus.stop()


def test_carts_second_attempts_and_partial_refunds_sum_to_what_the_worker_exports(rig):
    worker = rig.worker()
    rig.open("hat", policy="fixed", price=5)
    rig.crowd("hat", "ab")
    for arrival_id, action, details in (
        ("a", "buy", {"quantity": 2}),
        ("a", "cancel", {}),
        ("a", "buy", {"quantity": 4, "attempt_id": "again"}),
        *[("a", "cancel", {"quantity": 1, "attempt_id": "damaged", "restock": False})] * 2,
        ("b", "reserve", {"quantity": 3}),
    ):
        rig.send("purchases", {"product_id": "hat", "arrival_id": arrival_id, "action": action, **details})
    rig.answers("hat", "b", "reserve")
    assert summed(rig) == (15, 6)
    names = ("revenue", "stock_remaining", "stock_reserved")
    until(lambda: [worker.metric(f"sellthrough_{name}") for name in names] == [15, 6, 3])
