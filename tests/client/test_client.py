import asyncio
import json
import re
import sys
import urllib.request
from collections import Counter
from contextlib import suppress
from decimal import Decimal
from functools import partial

import jsonschema
import pytest

from sellthrough import Client, InvalidInput, NoAnswer, SellthroughError
from sellthrough.client import schemas
from sellthrough.local.processes import Child, free_port
from sellthrough.sale.events.decoding import DECODERS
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


async def test_attempts_on_one_offer_at_once_each_get_their_own_answer(shared):
    shared.open("mug", policy="fixed", price=5)
    async with connect(shared) as client:
        await client.quote("mug", "a")
        carts = await asyncio.gather(*(client.reserve("mug", "a", quantity=n, attempt_id=n) for n in (2, 11, 3)))
        assert [(cart.attempt_id, cart.status, cart.total) for cart in carts] == [
            ("2", "reserved", 10),
            ("11", "over_limit", None),
            ("3", "reserved", 15),
        ]
        assert (await client.buy("mug", "a", quantity=4)).total == 20
        refunds = await asyncio.gather(
            client.cancel("mug", "a", quantity=1, attempt_id="damaged", restock=False),
            client.cancel("mug", "a", quantity=2),
        )
        assert [(refund.total, refund.restock) for refund in refunds] == [(5, False), (10, True)]
        for quantity in (0, -1, 1.5, "two", 10**30):
            with pytest.raises(InvalidInput, match="quantity"):
                await client.reserve("mug", "a", quantity=quantity)
    assert shared.status("mug")["sold"] == 2


async def test_a_refund_that_timed_out_is_repeated_from_its_error_and_counts_once(shared):
    shared.open("vase")
    async with connect(shared) as client:
        await client.quote("vase", "a")
        await client.buy("vase", "a", quantity=4)
        with pytest.raises(NoAnswer) as caught:
            await client.cancel("vase", "a", quantity=1, attempt_id=7, restock=False, timeout=0)
        lost = caught.value
        refund = await getattr(client, lost.action)(
            lost.product_id, lost.arrival_id, quantity=lost.quantity, attempt_id=lost.attempt_id, restock=lost.restock
        )
        assert (refund.status, refund.attempt_id, refund.quantity, refund.restock) == ("cancelled", "7", 1, False)
        assert (await client.cancel("vase", "a", attempt_id="the rest")).quantity == 3


def assert_refused_in_a_new_loop(client, cause, calls):
    for call in calls:
        with pytest.raises(SellthroughError, match=cause):
            asyncio.run(asyncio.wait_for(call(client), 2))


USES = (lambda client: client.quote("pen"), lambda client: client.reserve("pen", "a"), Client.close)


async def test_another_threads_loop_is_refused_and_can_start_the_client_once_it_is_closed(shared):
    shared.open("pen")
    async with connect(shared) as client:
        await asyncio.to_thread(assert_refused_in_a_new_loop, client, "another event loop;", (*USES, Client.start))
        await client.start()  # changes nothing
        assert (await client.quote("pen", "a")).status == "offered"

    async def buy():
        async with client:
            return await client.buy("pen", "a")

    assert (await asyncio.to_thread(asyncio.run, buy())).status == "confirmed"


def test_a_client_whose_loop_has_closed_is_refused_until_it_is_started_again(shared):
    shared.open("ink")
    client = connect(shared)
    asyncio.run(client.start())
    assert_refused_in_a_new_loop(client, "another event loop, which has closed", USES)

    async def quote():
        async with client:
            return await client.quote("ink")

    assert asyncio.run(quote()).status == "offered"


def documented_check_out():
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/checkout.md").read_text(), re.DOTALL)
    exec(example, defined := {})
    return defined["check_out"]


@pytest.mark.parametrize("second_card_works", [False, True])
@pytest.mark.parametrize(("first", "second"), [(4, 1), (1, 4), (2, 2)])
async def test_the_documented_checkout_keeps_what_was_sold_when_pay_is_pressed_twice(
    shared, first, second, second_card_works
):
    product, check_out, kept = f"pressed-{first}-{second}-{second_card_works}", documented_check_out(), {}
    shared.open(product, stock=5, policy="fixed", price=50)

    async def refund(key):
        del kept[key]

    async def second_card(total, currency, idempotency_key):
        kept.update({idempotency_key: total} if second_card_works else {})
        return second_card_works

    async def slow_card(total, currency, idempotency_key):
        await check_out(client, offer, second, "second", second_card, refund)
        kept[idempotency_key] = total
        return True

    async with connect(shared) as client:
        offer = await client.quote(product)
        await check_out(client, offer, first, "first", slow_card, refund)
    assert list(kept.values()) == [Decimal(shared.status(product)["revenue"])]


async def test_the_documented_checkout_takes_a_second_card_and_then_is_sold_out(shared):
    check_out, charged = partial(documented_check_out(), refund=None), {}
    shared.open("concert", stock=4, policy="fixed", price="12.50")

    async def bad_card(total, currency, idempotency_key):
        return False

    async def good_card(total, currency, idempotency_key):
        charged[idempotency_key] = (total, currency)
        return True

    async with connect(shared) as client:
        offer, rival = [await client.quote("concert", buyer_id=buyer) for buyer in ("ann", "bob")]
        assert (await check_out(client, offer, 3, "first", bad_card)).status == "declined"
        assert shared.status("concert")["reserved"] == 0
        order = await check_out(client, offer, 3, "second", good_card)
        assert (order.status, order.quantity) == ("confirmed", 3)
        assert await check_out(client, offer, 3, "second", good_card) == order
        refusal = await check_out(client, rival, 2, "first", good_card)
        assert (refusal.status, refusal.available) == ("sold_out", 1)
    assert list(charged.values()) == [(Decimal("37.50"), "USD")]
    sale = shared.status("concert")
    assert (sale["sold"], sale["carts"], sale["revenue"]) == (3, 0, "37.50")


def test_the_example_agent_adds_totals_of_attempts_and_prices_of_the_first_release(rig):
    order = {"product_id": "hat", "arrival_id": "a", "status": "confirmed", "action": "buy", "price": "5.00", "sale": 1}
    pair = order | {"attempt_id": "second", "quantity": 2, "total": "10.00"}
    for result in (order, pair | {"status": "reserved", "action": "reserve"}, pair, pair):
        rig.send("results", result)
    rig.flush()
    example = ROOT / "docs/examples/faust_agent.py"
    command = [sys.executable, example, f"--datadir={rig.folder}/data", "worker", "--without-web"]
    app = Child("the example", command, rig.folder / "example.log", rig.env)
    try:
        until(lambda: app.check() or app.log.read_text().count("hat: ") == 3, 90, app.log.read_text)
    finally:
        app.kill()
    assert re.findall(r"charged (\S+)", app.log.read_text()) == ["5.00", "15.00", "15.00"]


def test_the_example_shop_sells_on_the_second_card(shared, tmp_path):
    shared.open("shoe")
    port, direct = free_port(), urllib.request.build_opener(urllib.request.ProxyHandler({}))
    shop = Child("the shop", [sys.executable, ROOT / "docs/examples/shop.py", str(port)], tmp_path / "log", shared.env)

    def post(path, form=b""):
        shop.check()
        with suppress(OSError), direct.open(f"http://127.0.0.1:{port}{path}", form) as response:
            return json.load(response)

    try:
        offer = until(lambda: post("/quote/shoe"))
        assert post(f"/buy/shoe/{offer['id']}", b"quantity=2&attempt=1&card=bad")["status"] == "declined"
        order = post(f"/buy/shoe/{offer['id']}", b"quantity=2&attempt=2&card=good")
        assert (order["status"], Decimal(order["total"])) == ("confirmed", 2 * Decimal(offer["price"]))
    finally:
        shop.stop()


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


def test_a_real_checkout_fits_the_schemas_and_fills_every_field_of_a_result(shared):
    terms = {"stock": 5, "buyers": 9, "max_price": 900, "currency": "HUF", "starts_at": "2020-01-01T00:00:00Z"}
    terms |= {"cart_ttl": 60, "max_cart_time": "90", "max_quantity": 4, "max_per_buyer": 4, "note": "spring"}
    jsonschema.validate({"product_id": "fair", "action": "open", **terms}, schemas.payload("commands"))
    results = [shared.command("fair", "open", **terms), shared.command("fair", "update", minPrice=1)]
    shared.offer("fair", "a")
    ids = {"product_id": "fair", "arrival_id": "a"}
    for details, count in (
        ({"action": "reserve", "quantity": 5}, 1),
        ({"action": "reserve", "quantity": "3", "attempt_id": 2}, 2),
        ({"action": "buy", "quantity": None, "attempt_id": "2", "restock": None}, 1),
        ({"action": "cancel", "quantity": 1, "restock": False}, 1),
    ):
        jsonschema.validate(ids | details, schemas.payload("purchases"))
        shared.send("purchases", ids | details)
        results.append(shared.answers("fair", "a", details["action"], count)[-1])
    statuses = [result["status"] for result in results]
    assert statuses == ["applied", "refused", "over_limit", "reserved", "confirmed", "cancelled"]
    for result in results:
        jsonschema.validate(result, schemas.payload("results"))
    filled = {name for result in results for name, value in result.items() if value not in (None, [])}
    assert filled == set(schemas.payload("results")["properties"])


@pytest.mark.parametrize("details", [*({"quantity": bad} for bad in (0, -1, 1.5, "two", 10**30)), {"restock": "no"}])
def test_a_purchase_that_workers_cannot_read_does_not_fit_the_schema(details):
    event = {"product_id": "hat", "arrival_id": "a"} | details
    assert not jsonschema.Draft7Validator(schemas.payload("purchases")).is_valid(event)
    with pytest.raises(InvalidInput):
        DECODERS["purchases"].one(json.dumps(event).encode())
