import asyncio
import json
import sys
import urllib.request
from collections import Counter
from contextlib import suppress

import jsonschema
import pytest

from sellthrough import Client, InvalidInput, NoAnswer
from sellthrough.client import schemas
from sellthrough.local.processes import Child, free_port
from tests.support.rig import ROOT, until


def connect(rig, **more):
    return Client(rig.servers.kafka_address, rig.cluster.prefix, **more)


async def test_many_calls_from_many_clients_each_get_their_own_answer(shared):
    shared.open("hat", stock=50, buyers=600)
    async with connect(shared) as one, connect(shared) as other:
        calls = [((one, other)[number % 2], str(number)) for number in range(600)]
        offers = await asyncio.gather(*(client.quote("hat", id) for client, id in calls))
        assert [offer.arrival_id for offer in offers] == [id for _, id in calls]
        assert (await one.decline("hat", 0)).status == "declined"
        results = await asyncio.gather(*(client.buy("hat", id) for client, id in calls))
        assert Counter(result.status for result in results) == {"confirmed": 50, "sold_out": 549, "declined": 1}
        bought = next(result for result in results if result.price)
        assert (
            bought.price == offers[int(bought.arrival_id)].price == (await other.cancel("hat", bought.arrival_id)).price
        )
        with pytest.raises(InvalidInput, match="product_id"):
            await one.quote("")


def test_a_call_that_timed_out_can_be_made_again(rig):
    worker = rig.worker()
    rig.open("hat")
    worker.stop()

    async def shop():
        async with connect(rig, timeout=0.3) as client:
            with pytest.raises(NoAnswer) as caught:
                await client.quote("hat")
            rig.worker(ready=False)
            return await client.quote("hat", caught.value.arrival_id, timeout=40)

    assert asyncio.run(shop()).status == "offered"
    assert rig.status("hat")["offers"] == {"offered": 1}


def test_the_example_shop_sells(shared, tmp_path):
    shared.open("shoe")
    port, direct = free_port(), urllib.request.build_opener(urllib.request.ProxyHandler({}))
    shop = Child("the shop", [sys.executable, ROOT / "docs/examples/shop.py", str(port)], tmp_path / "log", shared.env)

    def post(path):
        shop.check()
        with suppress(OSError), direct.open(f"http://127.0.0.1:{port}{path}", b"") as response:
            return json.load(response)

    try:
        offer = until(lambda: post("/quote/shoe"))
        assert post(f"/buy/shoe/{offer['id']}") == {"status": "confirmed", "price": offer["price"]}
    finally:
        shop.stop()


def test_the_published_schemas_are_current():
    """If not: python -m sellthrough.client.schemas docs/schemas"""
    assert {path.name: path.read_text() for path in (ROOT / "docs/schemas").iterdir()} == schemas.files()


def test_real_events_fit_the_schemas(shared):
    inputs = {
        "commands": {"product_id": 7, "action": "open", "stock": 2, "buyers": "9", "prices": [1.5], "hold": None},
        "arrivals": {"product_id": 7, "arrival_id": 1, "buyer_id": None, "extra": []},
        "purchases": {"product_id": 7, "arrival_id": "1"},
    }
    for topic, event in inputs.items():
        jsonschema.validate(event, schemas.payload(topic))
        assert not jsonschema.Draft7Validator(schemas.payload(topic)).is_valid(event | {"product_id": None})
        shared.send(topic, event)
    shared.send("arrivals", b"{")
    assert shared.answers("7", "1", "buy")[0]["status"] == "confirmed"
    shared.letters(1)
    for topic, answers in shared.seen.items():
        validator = jsonschema.Draft7Validator(schemas.payload(topic))
        for answer in answers:
            validator.validate(answer)
