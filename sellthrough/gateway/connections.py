"""Serving HTTP on a bounded number of connections, so that idle ones cannot use up the process's open files."""

import asyncio
import logging
import resource
import time
from collections import OrderedDict
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from typing import Any, cast

from aiohttp import web
from aiohttp.typedefs import Handler

from sellthrough.errors import SellthroughError

log = logging.getLogger("sellthrough")

BACKLOG = 1_024
OTHER_FILES = 256  # for Kafka, Redis, child processes and imports
FIRST_REQUEST_WITHIN_S = 60
WARN_EVERY_S = 60


def room_for_connections(wanted: int) -> int:
    """Raise the limit of open files as far as is needed and allowed. Returns how many connections then fit."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = wanted + OTHER_FILES
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return wanted
    with suppress(ValueError, OSError):  # macOS allows less than its hard limit says
        raised = needed if hard == resource.RLIM_INFINITY else min(needed, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (raised, hard))
        soft = raised
    return max(soft - OTHER_FILES, soft // 2)


class _Connections:
    """One over the limit closes the connection that has been idle longest. Half a request's headers count as idle."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._idle: OrderedDict[asyncio.Transport, None] = OrderedDict()
        self._busy: set[asyncio.Transport] = set()
        self._first_request_due: dict[asyncio.Transport, asyncio.TimerHandle] = {}
        self._next_warning_s = 0.0

    def add(self, transport: asyncio.Transport) -> None:
        self._idle[transport] = None
        timer = asyncio.get_running_loop().call_later(FIRST_REQUEST_WITHIN_S, transport.abort)
        self._first_request_due[transport] = timer
        if len(self._idle) + len(self._busy) > self._most:
            self._idle.popitem(last=False)[0].abort()
            if time.monotonic() >= self._next_warning_s:
                self._next_warning_s = time.monotonic() + WARN_EVERY_S
                log.warning("HTTP is at its limit of %d connections; closing those idle longest", self._most)

    def remove(self, transport: asyncio.Transport) -> None:
        self._idle.pop(transport, None)
        self._busy.discard(transport)
        if timer := self._first_request_due.pop(transport, None):
            timer.cancel()

    @web.middleware
    async def keep_while_busy(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        transport = request.transport
        if transport is None:
            return await handler(request)
        self.remove(transport)
        self._busy.add(transport)
        try:
            return await handler(request)
        finally:
            self._busy.discard(transport)
            if not transport.is_closing():
                self._idle[transport] = None


class _Counted(asyncio.Protocol):
    """aiohttp's protocol for one connection, which has no hooks for its start and end."""

    def __init__(self, http: asyncio.Protocol, connections: _Connections) -> None:
        self._http, self._connections = http, connections

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._http.connection_made(transport)
        self._connections.add(self._transport)

    def connection_lost(self, error: Exception | None) -> None:
        self._connections.remove(self._transport)
        self._http.connection_lost(error)

    def data_received(self, data: bytes) -> None:
        self._http.data_received(data)

    def eof_received(self) -> bool | None:
        return self._http.eof_received()

    def pause_writing(self) -> None:
        self._http.pause_writing()

    def resume_writing(self) -> None:
        self._http.resume_writing()


@asynccontextmanager
async def listening(
    app: web.Application, host: str, port: int, most_connections: int, **runner_options: Any
) -> AsyncIterator[int]:
    """Yields the port in use, which matters when `port` is 0."""
    connections = _Connections(most_connections)
    app.middlewares.append(connections.keep_while_busy)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1, **runner_options)
    await runner.setup()
    http = runner.server
    assert http is not None
    async with AsyncExitStack() as stack:
        stack.push_async_callback(runner.cleanup)
        try:
            server = await asyncio.get_running_loop().create_server(
                lambda: _Counted(http(), connections), host, port, backlog=BACKLOG
            )
        except OSError as error:
            raise SellthroughError(
                f"cannot serve HTTP on {host}:{port} ({error.strerror}); choose another with --http"
            ) from None
        stack.callback(server.close)
        yield server.sockets[0].getsockname()[1]
