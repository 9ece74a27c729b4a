"""A shop's two endpoints. Run it with a port, such as `python shop.py 8080`."""

import sys
from collections.abc import AsyncIterator
from decimal import Decimal

from aiohttp import web

from sellthrough import Client, InvalidInput, NoAnswer, Result

client = Client()
routes = web.RouteTableDef()


@routes.post("/quote/{product}")
async def quote(request: web.Request) -> web.Response:
    offer = await client.quote(request.match_info["product"], buyer_id=request.cookies.get("session"))
    return web.json_response(
        {"status": offer.status, "id": offer.arrival_id, "price": offer.price and str(offer.price)}
    )


async def charge(card: str | None, total: Decimal, currency: str, idempotency_key: str) -> bool:
    """Stands in for your payment provider. Give it a time-out that ends before the cart does."""
    return card != "bad"


async def refund(payment_key: str) -> None:
    """Stands in for your payment provider, too."""
    print("refund", payment_key)


async def check_out(product: str, arrival: str, quantity: int, attempt_id: str | None, card: str | None) -> Result:
    cart = await client.reserve(product, arrival, quantity=quantity, attempt_id=attempt_id)
    if cart.status != "reserved":
        return cart
    payment_key = f"{product}/{arrival}/{attempt_id}"
    if not await charge(card, cart.total, cart.currency, idempotency_key=payment_key):
        return await client.decline(product, arrival, attempt_id=attempt_id)
    order = await client.buy(product, arrival, quantity=cart.quantity, attempt_id=attempt_id)
    if order.status != "confirmed":
        await refund(payment_key)
    return order


@routes.post("/buy/{product}/{id}")
async def buy(request: web.Request) -> web.Response:
    """The page makes a new `attempt` for each press of the pay button, and sends the same one when it retries."""
    product, arrival, form = request.match_info["product"], request.match_info["id"], await request.post()
    try:
        result = await check_out(product, arrival, form.get("quantity", 1), form.get("attempt"), form.get("card"))
    except InvalidInput as error:
        raise web.HTTPBadRequest(text=str(error)) from None
    except NoAnswer:
        raise web.HTTPServiceUnavailable(text="Not known yet. Asking again with the same attempt is safe.") from None
    return web.json_response(
        {"status": result.status, "total": result.total and str(result.total), "available": result.available}
    )


async def connection(_: web.Application) -> AsyncIterator[None]:
    async with client:
        yield


app = web.Application()
app.add_routes(routes)
app.cleanup_ctx.append(connection)
web.run_app(app, host="127.0.0.1", port=int(sys.argv[1]))
