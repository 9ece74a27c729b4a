"""What the gateway is measured against: the same server and loop, reading the body and sending one fixed offer."""

import sys

import uvloop
from aiohttp import web

from sellthrough.agent.process_setup import tune_process

OFFER = (
    b'{"product_id":"p1","arrival_id":"0123456789abcdef0123456789abcdef","status":"offered","price":"100.00",'
    b'"currency":"USD","expires_at":"2030-01-31T18:00:00.123000Z","sale":1,"policy":"capped-ucb","probability":1.0}'
)


async def offer(request):
    await request.read()
    return web.Response(body=OFFER, content_type="application/json")


if __name__ == "__main__":
    tune_process()
    app = web.Application()
    app.router.add_post("/v1/offers", offer)
    web.run_app(
        app, host="127.0.0.1", port=int(sys.argv[1]), access_log=None, backlog=1_024, loop=uvloop.new_event_loop()
    )
