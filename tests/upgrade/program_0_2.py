"""A shop's program, written against release 0.2. Never change it: every later release must run it as it is.

It takes a name for its products, a gateway's URL and a seller's token, and prints what it was told as JSON.
"""

import asyncio
import json
import sys
import urllib.error
import urllib.request

from sellthrough import Client, InvalidInput, Offer, Order, Pricer, Result, SyncClient

NAME, GATEWAY, TOKEN = sys.argv[1:]
TERMS = {"stock": 9, "policy": "fixed", "price": "19.99", "max_price": 30, "currency": "EUR", "price_ending": "0.99"}
TERMS |= {"cart_ttl": "10m", "max_quantity": 4, "max_per_buyer": 5}
FIELDS = {
    Offer: ("arrival_id", "status", "price", "currency", "sale", "policy", "probability"),
    Result: ("arrival_id", "command_id", "attempt_id", "action", "status", "price", "quantity", "total", "available"),
    Order: ("arrival_id", "status", "price", "currency", "quantity", "total", "sale"),
}
SALE_FIELDS = ("status", "policy", "sold", "stock_remaining", "carts", "reserved", "returned", "revenue", "currency")
CHECKOUT = [
    ("reserve", "a", {"quantity": 5, "attempt_id": "too many"}),
    ("reserve", "a", {"quantity": 2, "attempt_id": "card-1"}),
    ("decline", "a", {"attempt_id": "card-1"}),
    ("reserve", "a", {"quantity": 3, "attempt_id": "card-2"}),
    ("buy", "a", {"quantity": 3, "attempt_id": "card-2"}),
    ("buy", "a", {"quantity": 3, "attempt_id": "card-2"}),
    ("cancel", "a", {"quantity": 1, "attempt_id": "refund-1"}),
    ("cancel", "a", {"quantity": 1, "attempt_id": "refund-2", "restock": False}),
    ("buy", "never offered", {}),
]
# Each is a method of the clients, with its arguments after the product.
CALLS = [
    ("open", [], {"command_id": "opening", **TERMS}),
    ("open", [], {"command_id": "opening", **TERMS}),
    ("quote", ["a"], {"buyer_id": "session-1"}),
    ("quote", ["listing"], {"learn": False}),
    *((action, [arrival_id], more) for action, arrival_id, more in CHECKOUT),
    ("order", ["a"], {}),
    ("order", ["never offered"], {}),
    ("update", [], {"command_id": "delivery", "add_stock": 2, "price": "24.99"}),
    ("pause", [], {"command_id": "lunch"}),
    ("quote", ["at lunch"], {}),
    ("resume", [], {"command_id": "back"}),
    ("quote", ["b"], {}),
    ("reserve", ["b"], {}),
    ("status", [], {}),
    ("close", [], {"command_id": "closing"}),
]


def plain(answer):
    if isinstance(answer, dict):
        return {name: answer[name] for name in SALE_FIELDS}
    return answer and {name: getattr(answer, name) for name in FIELDS[type(answer)]}


async def with_client(product, **where):
    async with Client(timeout=30, **where) as client:
        told = [await getattr(client, method)(product, *ids, **more) for method, ids, more in CALLS]
        offers = await client.quote_many([product, "never opened"], "page")
    return [*map(plain, told), *map(plain, offers)]


def with_sync_client(product, **where):
    with SyncClient(timeout=30, **where) as client:
        told = [plain(getattr(client, method)(product, *ids, **more)) for method, ids, more in CALLS]
        try:
            client.reserve(product, "a", quantity=0)
        except InvalidInput:
            told.append("caught")
    return told


def with_pricer():
    pricer = Pricer(**TERMS)
    told = [pricer.offer("a", 0, buyer_id="session-1")]
    told += [getattr(pricer, action)(arrival_id, 1, **more) for action, arrival_id, more in CHECKOUT]
    return [*map(plain, told), plain(pricer.summary(outlook=False)), dict.fromkeys(pricer.summary())]


def steady(value):
    """Without what differs from run to run, or is wording for people."""
    if isinstance(value, dict):
        varying = ("product_id", "detail", "title", "reason", "warnings")
        return {name: None if name in varying or name.endswith("_at") else steady(it) for name, it in value.items()}
    return list(map(steady, value)) if isinstance(value, list) else value


def request(path, body=None, key=None, token=TOKEN):
    headers = {"Authorization": f"Bearer {token}"} | ({"Idempotency-Key": key} if key else {})
    sent = urllib.request.Request(GATEWAY + path, body and json.dumps(body).encode(), headers)
    try:
        response = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(sent, timeout=60)
    except urllib.error.HTTPError as error:
        response = error
    with response:
        return {"http": response.status, **json.load(response)}


def with_routes(product):
    about = {"product_id": product}
    told = [request("/v1/commands", about | TERMS | {"action": "open"}, "opening") for _ in range(2)]
    told.append(request("/v1/offers", about | {"buyer_id": "session-1"}, "a"))
    told.append(request("/v1/offers/batch", {"arrivals": [about | {"arrival_id": "listing", "learn": False}]}))
    told += [request("/v1/purchases", about | {"arrival_id": id, "action": do, **more}) for do, id, more in CHECKOUT]
    told += [request(f"/v1/orders?product_id={product}&arrival_id={id}") for id in ("a", "unknown")]
    reuse = request("/v1/commands", about | {"action": "close"}, "opening")
    told.append({name: reuse.get(name) for name in ("http", "code", "field")})
    told.append(request("/v1/commands", {"product_id": "never opened", "action": "pause"}, "pausing"))
    told.append(request("/v1/purchases", about | {"arrival_id": "a", "quantity": 0}))
    told += [request("/v1/products/unknown"), request("/v1/products", token="wrong")]
    sale, page = request(f"/v1/products/{product}"), request("/v1/products?limit=1")
    fields = [sale, page, page["products"][0], request("/openapi.json")["paths"]]
    return [*steady(told), plain(sale), *map(dict.fromkeys, fields)]


gateway = {"gateway": GATEWAY, "token": TOKEN}
everything = {
    "Pricer": with_pricer(),
    "Client over Kafka": asyncio.run(with_client(f"{NAME}-1")),
    "Client over the gateway": asyncio.run(with_client(f"{NAME}-2", **gateway)),
    "SyncClient over Kafka": with_sync_client(f"{NAME}-3"),
    "SyncClient over the gateway": with_sync_client(f"{NAME}-4", **gateway),
    "routes": with_routes(f"{NAME}-5"),
}
print(json.dumps(everything, default=str))
