"""The client for code that blocks, such as Django's and Flask's views."""

import asyncio
import os
import selectors
import threading
import weakref
from collections.abc import Callable, Coroutine
from concurrent.futures import CancelledError
from contextlib import closing
from functools import partial, wraps
from typing import Any, Concatenate, ParamSpec, Self, TypeVar, overload

from sellthrough.client.async_client import THE_CLIENT, Client
from sellthrough.client.on_demand import OnDemand
from sellthrough.errors import SellthroughError
from sellthrough.sale.events import Result

P = ParamSpec("P")
T = TypeVar("T")
CLOSE_TIMEOUT_S = 10


class _ClientThread:
    """A `Client` and the thread that runs its event loop. It belongs to the process that made it.

    A forked child must neither use nor close its copy, whose sockets are still the parent's. The copy of the
    thread's frame, which never returns there, keeps all of it from the garbage collector.
    """

    def __init__(self, client: Client) -> None:
        client._connection = OnDemand(client._connection)  # noqa: SLF001 (no part of Client's public surface)
        self._client = client
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None
        self._is_closed = False

    def run(self, call: Callable[[Client], Coroutine[Any, Any, T]]) -> T:
        with self._lock:
            if self._is_closed:
                raise SellthroughError("the connection was closed")
            if self._thread is None:
                # Parent and child would share one epoll set, and `poll` has no such state.
                selector = getattr(selectors, "PollSelector", selectors.SelectSelector)()
                self._loop, self._closing = asyncio.SelectorEventLoop(selector), asyncio.Event()
                self._thread = threading.Thread(target=self._run_loop, name="sellthrough", daemon=True)
                self._thread.start()
            outcome = asyncio.run_coroutine_threadsafe(call(self._client), self._loop)
        try:
            return outcome.result()
        except CancelledError:
            raise SellthroughError("the connection was closed") from None

    def _run_loop(self) -> None:
        async def serve() -> None:
            await self._closing.wait()
            await self._client.close()
            for task in (calls := asyncio.all_tasks() - {asyncio.current_task()}):
                task.cancel()
            await asyncio.gather(*calls, return_exceptions=True)

        # Not by `asyncio.Runner`, which starts a thread to close its executor, as Python refuses to at exit.
        with closing(self._loop):
            self._loop.run_until_complete(serve())

    def close(self) -> None:
        with self._lock:
            was_running, self._is_closed = not self._is_closed, True
            if not (was_running and self._thread):
                return
            self._loop.call_soon_threadsafe(self._closing.set)
        if self._thread is not threading.current_thread():  # where the garbage collector may call this
            self._thread.join(CLOSE_TIMEOUT_S)


def _close_own(threads: dict[int, _ClientThread]) -> None:
    if thread := threads.pop(os.getpid(), None):
        thread.close()


def _taking_settings_of(_: Callable[P, Client]) -> Callable[[Callable[..., None]], Callable[Concatenate[Any, P], None]]:
    return lambda init: wraps(Client.__init__, assigned=())(init)  # for editors, and for `help`


def _blocking(
    method: Callable[Concatenate[Client, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate["SyncClient", P], T]:
    @wraps(method)
    def call(self: "SyncClient", /, *args: P.args, **kwargs: P.kwargs) -> T:
        return self._own_thread().run(lambda client: method(client, *args, **kwargs))

    return call


class SyncClient:
    """`Client` with calls that block. It takes the same settings, and has the same methods.

    Make one, such as at a module's top, and share it between threads. It connects at its first call in each
    process, so it can be made and even used before a fork. It is closed at exit.
    """

    @_taking_settings_of(Client)
    def __init__(self, *args: Any, **settings: Any) -> None:
        self._make_client = partial(Client, *args, **settings)
        self._threads = {os.getpid(): _ClientThread(self._make_client())}  # so that bad settings are refused now
        weakref.finalize(self, _close_own, self._threads)

    def _own_thread(self) -> _ClientThread:
        """By process id, since not every server that forks tells Python. No lock, since a fork could copy it held."""
        process = os.getpid()
        return self._threads.get(process) or self._threads.setdefault(process, _ClientThread(self._make_client()))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    quote = _blocking(Client.quote)
    quote_many = _blocking(Client.quote_many)
    reserve = _blocking(Client.reserve)
    buy = _blocking(Client.buy)
    decline = _blocking(Client.decline)
    cancel = _blocking(Client.cancel)
    order = _blocking(Client.order)
    open = _blocking(Client.open)
    update = _blocking(Client.update)
    pause = _blocking(Client.pause)
    resume = _blocking(Client.resume)
    status = _blocking(Client.status)

    @overload
    def close(self) -> None: ...
    @overload
    def close(
        self, product_id: str | int, *, command_id: str | int | None = None, timeout: float | None = None
    ) -> Result: ...
    def close(self, product_id: Any = THE_CLIENT, **options: Any) -> Result | None:
        """With a product, end its sale. Without, close this process's connection; a later call makes a new one."""
        if product_id is THE_CLIENT and all(value is None for value in options.values()):
            _close_own(self._threads)
            return None
        return self._own_thread().run(lambda client: client.close(product_id, **options))
