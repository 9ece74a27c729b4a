"""A shop's two endpoints. Run it with a port, such as `python shop.py 8080`."""

import sys
from collections.abc import AsyncIterator

from aiohttp import web

from sellthrough import Client, NoAnswer

client = Client()
routes = web.RouteTableDef()


@routes.post("/quote/{product}")
async def quote(request: web.Request) -> web.Response:
    offer = await client.quote(request.match_info["product"], buyer_id=request.cookies.get("session"))
    return web.json_response(
        {"status": offer.status, "id": offer.arrival_id, "price": offer.price and str(offer.price)}
    )


@routes.post("/buy/{product}/{id}")
async def buy(request: web.Request) -> web.Response:
    try:
        result = await client.buy(request.match_info["product"], request.match_info["id"])
    except NoAnswer:
        raise web.HTTPServiceUnavailable(text="Not known yet. Asking again is safe.") from None
    # If it is confirmed, charge result.price here, with the id as the payment's idempotency key.
    return web.json_response({"status": result.status, "price": result.price and str(result.price)})


async def connection(_: web.Application) -> AsyncIterator[None]:
    async with client:
        yield


app = web.Application()
app.add_routes(routes)
app.cleanup_ctx.append(connection)
web.run_app(app, host="127.0.0.1", port=int(sys.argv[1]))
