"""A process of low priority for the console's estimates, charts and previews, so that offers never wait for them."""

import asyncio
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import TypeVar, TypeVarTuple

from sellthrough.gateway.problems import Rejection

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")
NICENESS = 10
STOPS_WHEN_IDLE_FOR_S = 300


def _prepare() -> None:
    def end_with_gateway() -> None:
        """Even one that is killed."""
        if gateway := multiprocessing.parent_process():
            gateway.join()
            os._exit(0)

    os.nice(NICENESS)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group, and the gateway stops this
    threading.Thread(target=end_with_gateway, daemon=True).start()


class SideProcess:
    """It starts with its first job, and does one at a time."""

    def __init__(self) -> None:
        self._pool: ProcessPoolExecutor | None = None
        self._idle_timer: asyncio.TimerHandle | None = None

    async def run(self, job: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        loop = asyncio.get_running_loop()
        if self._idle_timer:
            self._idle_timer.cancel()
        self._idle_timer = loop.call_later(STOPS_WHEN_IDLE_FOR_S, self.stop)
        pool = self._pool = self._pool or ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _prepare)
        try:
            return await loop.run_in_executor(pool, job, *arguments)
        except BrokenExecutor:
            if pool is self._pool:
                self.stop()
            raise Rejection("unavailable", "the process that works out the estimates has ended; try again") from None

    def stop(self) -> None:
        if self._pool:
            self._pool.shutdown(wait=False, cancel_futures=True)
        self._pool = None
