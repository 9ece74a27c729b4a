"""A worker either makes progress or exits. The watchdog is a thread, so it outlives a blocked event loop."""

import logging
import os
import threading
import time

from sellthrough.agent.services.base import WorkerService

log = logging.getLogger("sellthrough")

UNHEALTHY_AFTER_S = 15


class Watchdog(WorkerService):
    def __init__(self, patience_s: float) -> None:
        super().__init__()
        self.trouble: str | None = "starting"
        self._patience_s = patience_s
        # Counted in the thread's own ticks: time for which the whole process was frozen is not held against it.
        self._quiet_s = 0

    async def on_start(self) -> None:
        """The thread is never stopped, so that it also ends a shutdown that hangs."""
        threading.Thread(target=self._watch, name="watchdog", daemon=True).start()

    def beat(self) -> None:
        self._quiet_s = 0

    def report(self, trouble: str | None) -> None:
        self.trouble = trouble
        if trouble is None:
            self.beat()

    def stall(self) -> str | None:
        """Why there has been no progress for a while, or None."""
        return self._cause() if self._quiet_s >= min(UNHEALTHY_AFTER_S, self._patience_s / 2) else None

    def _cause(self) -> str:
        return f"no progress for {self._quiet_s} s: {self.trouble or 'the event loop is blocked'}"

    def _watch(self) -> None:
        while self._quiet_s < self._patience_s:
            time.sleep(1)
            self._quiet_s += 1
        log.critical("exiting after %s", self._cause())
        os._exit(1)
