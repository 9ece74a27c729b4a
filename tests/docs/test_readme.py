"""The README, followed from top to bottom with its own Kafka, Redis, worker and gateway."""

import json
import re
import socket
import sys
import urllib.error
from decimal import Decimal

import pytest

from sellthrough.agent.settings import DEFAULT_HTTP as WORKER_HTTP
from sellthrough.gateway.settings import DEFAULT_HTTP as GATEWAY_HTTP
from sellthrough.local.processes import free_port
from sellthrough.monitoring import scrape
from tests.docs.browser import Browser
from tests.docs.pages import code_spans, links, runs, swapped
from tests.docs.terminal import Terminal
from tests.support.rig import ROOT, clean_env, until


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@runs("README.md#a-sale-of-your-own")
def test_a_reader_opens_a_sale_buys_over_http_signs_in_and_stops_everything(examples, tmp_path):
    start_servers, sell, restart_with_token = examples
    (console,) = (link for link in links("README.md") if GATEWAY_HTTP in link)
    (stop,) = (span for span in code_spans("README.md") if span.startswith("kill "))
    ports = kafka_port, redis_port, worker_port, gateway_port = [free_port() for _ in range(4)]
    worker, gateway = f"127.0.0.1:{worker_port}", f"127.0.0.1:{gateway_port}"
    console, own_gateway = console.replace(GATEWAY_HTTP, gateway), {"gateway &": f"gateway --http {gateway} &"}
    env = clean_env() | {
        "SELLTHROUGH_KAFKA_PORT": str(kafka_port),
        "SELLTHROUGH_REDIS_PORT": str(redis_port),
        "SELLTHROUGH_KAFKA": f"127.0.0.1:{kafka_port}",
        "SELLTHROUGH_REDIS": f"redis://127.0.0.1:{redis_port}/0",
        "SELLTHROUGH_HTTP": worker,
        "PYTHONPATH": str(ROOT),
    }
    (tmp_path / ".venv").symlink_to(sys.prefix)  # as `make demo` leaves it

    with Terminal(tmp_path, env) as terminal:
        terminal.paste(start_servers)
        terminal.wait_for("ready: ")
        assert (tmp_path / ".sellthrough").is_dir()

        printed = terminal.paste(swapped(sell, {WORKER_HTTP: worker, GATEWAY_HTTP: gateway} | own_gateway))
        offer, result = map(json.loads, re.findall(r"^{.*}$", printed, re.MULTILINE))
        assert (offer["status"], result["status"], result["total"]) == ("offered", "confirmed", offer["price"])
        assert 60 <= Decimal(offer["price"]) <= 240
        paid_by_others = Decimal(re.search(r"^paid: (\S+) USD", printed, re.MULTILINE)[1])
        revenue = Decimal(offer["price"]) + paid_by_others
        assert paid_by_others > 0
        assert scrape.stock_and_revenue(worker)[offer["product_id"]][1] == revenue

        browser = Browser()
        assert f"{revenue:,}" in browser.go(console)

        token = re.search(r"Sign in with (\w+)", terminal.paste(swapped(restart_with_token, own_gateway)))[1]
        until(lambda: scrape.is_ready(gateway))
        assert offer["product_id"] not in browser.go(console)
        assert browser.path == "/sign-in"
        with pytest.raises(urllib.error.HTTPError, match="403"):
            browser.submit(token="not the token")
        assert offer["product_id"] in browser.submit(token=token)
        assert f"{revenue:,}" in browser.go(f"/sale?product={offer['product_id']}")

        terminal.paste(f"{stop}\nwait")
        assert not list(filter(is_listening, ports))


@runs("README.md#without-servers")
def test_the_pricer_sells_one_item_at_the_price_that_it_offered(examples):
    (example,) = examples
    exec(example, names := {})
    offer, result, pricer = names["offer"], names["result"], names["pricer"]
    assert (offer.status, result.status) == ("offered", "confirmed")
    assert (pricer.revenue, pricer.stock_remaining) == (offer.price, 99)
