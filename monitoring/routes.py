"""The worker's read-only HTTP routes."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Protocol

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CollectorRegistry, generate_latest

from sellthrough.errors import SellthroughError
from sellthrough.gateway.connections import listening, room_for_connections
from sellthrough.outlook import summary_with_outlook
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.summary import summary

MOST_CONNECTIONS = 512  # a burst of requests fits, and pricing keeps its share of the usual 1,024 open files


class Source(Protocol):
    """What the routes ask of a worker: why it is not ready or not healthy, if so, and its sales' ledgers."""

    def unready(self) -> str | None: ...
    def unhealthy(self) -> str | None: ...
    async def ledgers(self, product_id: str | None) -> dict[str, Ledger]: ...


def _json(document: object, status: int = 200) -> web.Response:
    headers = {"X-Content-Type-Options": "nosniff"}
    return web.Response(
        body=msgspec.json.encode(document), status=status, content_type="application/json", headers=headers
    )


def _probe(trouble: Callable[[], str | None]) -> Handler:
    async def handle(_: web.Request) -> web.Response:
        reason = trouble()
        return web.Response(text=f"{reason or 'ok'}\n", status=503 if reason else 200)

    return handle


def build_app(registry: CollectorRegistry, source: Source) -> web.Application:
    one_outlook_at_a_time = asyncio.Lock()  # however many ask, pricing shares the interpreter with one thread

    async def metrics(_: web.Request) -> web.Response:
        return web.Response(
            body=generate_latest(registry), headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        )

    async def products(request: web.Request) -> web.Response:
        product_id = request.match_info.get("id")
        try:
            ledgers = await source.ledgers(product_id)
        except SellthroughError as error:
            return _json({"error": str(error)}, 503)
        if product_id is None:
            return _json([summary(*item) for item in ledgers.items()])
        if product_id not in ledgers:
            return _json({"error": "unknown product", "product_id": product_id}, 404)
        async with one_outlook_at_a_time:
            return _json(await asyncio.to_thread(summary_with_outlook, product_id, ledgers[product_id]))

    app = web.Application()
    app.router.add_get("/metrics", metrics)
    app.router.add_get("/healthz", _probe(source.unhealthy))
    app.router.add_get("/readyz", _probe(source.unready))
    app.router.add_get("/products", products)
    app.router.add_get(r"/products/{id:[\s\S]+}", products)
    return app


@asynccontextmanager
async def serve(host: str, port: int, registry: CollectorRegistry, source: Source) -> AsyncIterator[str]:
    """Yields the address in use, which matters when `port` is 0."""
    async with listening(
        build_app(registry, source), host, port, room_for_connections(MOST_CONNECTIONS)
    ) as port_in_use:
        yield f"{host}:{port_in_use}"
