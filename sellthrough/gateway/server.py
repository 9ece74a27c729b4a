"""The HTTP server: every request is checked, admitted, handled and counted here."""

import asyncio
import gc
import logging
import signal
import time
from collections.abc import Callable
from contextlib import AsyncExitStack
from functools import partial

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import generate_latest

from sellthrough.client.cluster import Cluster
from sellthrough.gateway.access import SAFE_TOKEN_CHARS, Access
from sellthrough.gateway.admission import STOPPING, Admission
from sellthrough.gateway.api import Api
from sellthrough.gateway.connections import OTHER_FILES, listening, room_for_connections
from sellthrough.gateway.console.backend import Backend
from sellthrough.gateway.console.site import Console
from sellthrough.gateway.kafka_link import KafkaLink
from sellthrough.gateway.metrics import Metrics
from sellthrough.gateway.openapi import openapi
from sellthrough.gateway.problems import NO_CACHING_OR_SNIFFING, Rejection
from sellthrough.gateway.routes import ROUTES, Route
from sellthrough.gateway.settings import BODY_BYTES, GatewaySettings
from sellthrough.state.database import Database

log = logging.getLogger("sellthrough")

SPARE_CONNECTIONS = 4_096  # beyond those with a request in flight
SHARE_IN_FLIGHT = 0.75  # of the connections at most, where few fit: the rest can still be answered with 429
_JSON_HEADERS = {"Content-Type": "application/json", **NO_CACHING_OR_SNIFFING}
_encode = msgspec.json.Encoder().encode


class Gateway:
    def __init__(self, settings: GatewaySettings, cluster: Cluster, database: Database) -> None:
        self._settings, self._database = settings, database
        self._access = Access(settings)
        self._most_connections = room_for_connections(wanted := settings.max_requests + SPARE_CONNECTIONS)
        fit = wanted if self._most_connections == wanted else int(SHARE_IN_FLIGHT * self._most_connections)
        self._admission = Admission(min(settings.max_requests, fit))
        self._kafka = KafkaLink(cluster)
        self._metrics = Metrics([route.path for route in ROUTES], self._admission, lambda: self._unready() is None)
        self._api = Api(self._kafka, database, settings.timeout_s, self._metrics.unanswered)
        self._console_backend = Backend(self._kafka, database, settings.timeout_s)
        self._openapi = _encode(openapi(self._access.needs_token))

    def _unready(self) -> str | None:
        return STOPPING if self._admission.is_draining else self._kafka.trouble

    async def _serve_api(self, route: Route, request: web.Request) -> web.Response:
        admission, started = self._admission, time.perf_counter()
        try:
            self._access.check(request.headers, route.role)
            admission.enter(route.has_priority)
            try:
                response = web.Response(body=_encode(await route.handle(self._api, request)), headers=_JSON_HEADERS)
            finally:
                admission.leave()
        except Rejection as rejection:
            response = rejection.response()
        except Exception:
            log.exception("%s %s failed", route.method, route.path)
            response = Rejection("internal_error", "the gateway failed; its log has the cause").response()
        if admission.is_draining:
            response.force_close()
        self._metrics.count(route.path, response.status, time.perf_counter() - started)
        return response

    async def _serve_anyone(self, respond: Callable[[], web.Response], request: web.Request) -> web.Response:
        try:
            self._access.check(request.headers, "anyone")
        except Rejection as rejection:
            return rejection.response()
        return respond()

    def _readyz(self) -> web.Response:
        trouble = self._unready()
        return web.Response(text=f"{trouble or 'ok'}\n", status=503 if trouble else 200)

    def _prometheus_metrics(self) -> web.Response:
        content_type = "text/plain; version=0.0.4; charset=utf-8"
        return web.Response(body=generate_latest(self._metrics.registry), headers={"Content-Type": content_type})

    def build_app(self) -> web.Application:
        app = web.Application(client_max_size=BODY_BYTES + 1)
        open_routes: dict[str, Callable[[], web.Response]] = {
            "/healthz": lambda: web.Response(text="ok\n"),
            "/readyz": self._readyz,
            "/metrics": self._prometheus_metrics,
            "/openapi.json": lambda: web.Response(body=self._openapi, headers=_JSON_HEADERS),
        }
        handlers: list[tuple[str, str, Handler]] = [
            *((route.method, route.path, partial(self._serve_api, route)) for route in ROUTES),
            *(("GET", path, partial(self._serve_anyone, respond)) for path, respond in open_routes.items()),
            *Console(self._access, self._admission, self._console_backend).handlers(),
        ]
        by_path: dict[str, dict[str, Handler]] = {}
        for method, path, handler in handlers:
            for name in ("GET", "HEAD") if method == "GET" else (method,):
                by_path.setdefault(path, {})[name] = handler
        for path, methods in by_path.items():
            resource = app.router.add_resource(path.replace("{id}", r"{id:[\s\S]+}"))
            for method, handler in methods.items():
                resource.add_route(method, handler)
            resource.add_route("*", partial(self._serve_anyone, partial(_wrong_method, ", ".join(methods))))
        unknown_route = Rejection("unknown_route", "there is no such route; /openapi.json lists them")
        app.router.add_route("*", r"/{path:[\s\S]*}", partial(self._serve_anyone, unknown_route.response))
        return app

    async def run_until_signal(self) -> None:
        """Returns after SIGINT or SIGTERM, once the requests in flight are answered."""
        stopping = asyncio.Event()
        for signum in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(signum, stopping.set)
        # aiohttp would log a request that it cannot parse, with the header at fault, which may hold a token.
        silent = logging.Logger("silent", logging.CRITICAL + 1)
        async with AsyncExitStack() as serving:
            port = await serving.enter_async_context(
                listening(
                    self.build_app(),
                    *self._settings.http,
                    self._most_connections,
                    logger=silent,
                    auto_decompress=False,
                    handler_cancellation=True,  # a caller who has left takes no room
                )
            )
            gc.freeze()  # what start-up made lives for ever
            self._log_start(port)
            connected, signalled = asyncio.create_task(self._kafka.run()), asyncio.create_task(stopping.wait())
            try:
                await asyncio.wait([connected, signalled], return_when=asyncio.FIRST_COMPLETED)
                if connected.done():
                    connected.result()
                log.info("stopping, with %d requests in flight", self._admission.in_flight)
                await self._admission.drain()
            finally:
                await serving.aclose()
                self._console_backend.stop()
                connected.cancel()
                signalled.cancel()
                await asyncio.wait([connected, signalled])
                await self._database.__aexit__()

    def _log_start(self, port: int) -> None:
        whom = "the holders of its tokens" if self._access.needs_token else "this machine, since no token is set"
        log.info("serving http://%s:%d to %s", self._settings.http[0], port, whom)
        if self._access.has_short_token:
            log.warning("a token has under %d characters; make one with `openssl rand -hex 32`", SAFE_TOKEN_CHARS)
        if self._admission.max_requests < self._settings.max_requests:
            log.warning(
                "the limit of open files allows %d requests in flight, not %d; raise `ulimit -n` to %d",
                self._admission.max_requests,
                self._settings.max_requests,
                self._settings.max_requests + SPARE_CONNECTIONS + OTHER_FILES,
            )


def _wrong_method(allowed: str) -> web.Response:
    response = Rejection("wrong_method", f"this route takes {allowed}").response()
    response.headers["Allow"] = allowed
    return response
