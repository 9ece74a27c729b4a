"""The docs' checkouts through the gateway."""

import json
import re
import subprocess
import sys

import pytest

from tests.support.http import SELLER, SHOP
from tests.support.rig import ROOT


def first_example(page, language, gateway):
    example = re.search(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)[1]
    return example.replace("127.0.0.1:8080", gateway.http)


def run(command, env):
    env = env | {"no_proxy": "127.0.0.1"}
    return subprocess.run(command, env=env, check=True, timeout=60, stdout=subprocess.PIPE, text=True).stdout


def test_curl_and_the_sync_client_sell_through_a_gateway_without_tokens(rig):
    rig.worker()
    gateway = rig.gateway()
    answers = map(json.loads, run(["bash", "-ec", first_example("gateway.md", "sh", gateway)], rig.env).splitlines())
    assert [answer["status"] for answer in answers] == ["applied", "offered", "reserved", "confirmed", "confirmed"]
    run([sys.executable, "-c", first_example("clients.md", "python", gateway).replace("0.5", "20")], rig.env)
    assert rig.status("concert")["sold"] == 3


def test_curl_sells_through_a_gateway_that_asks_for_the_exported_token(shared, gateway):
    env = shared.env | {"SELLTHROUGH_SELLER_TOKEN": SELLER}
    run(["bash", "-ec", first_example("gateway.md", "sh", gateway)], env)
    assert shared.status("concert")["sold"] == 2


@pytest.mark.parametrize(("program", "example"), [("node", "checkout.mjs"), ("php", "checkout.php")])
def test_an_example_buys_and_then_finds_too_few_left(shared, gateway, program, example):
    shared.open(program, stock=3, policy="fixed", price=15)
    env = shared.env | {"SELLTHROUGH_GATEWAY": gateway.url, "SELLTHROUGH_TOKEN": SHOP}
    first, second = (json.loads(run([program, ROOT / "docs/examples" / example, program, "2"], env)) for _ in range(2))
    assert (first["status"], first["total"], second["status"], second["available"]) == (
        "confirmed",
        "30.00",
        "sold_out",
        1,
    )
