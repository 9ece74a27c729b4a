"""An event loop whose time passes only when every task is waiting, and which cannot open a socket."""

import asyncio

START_MS = 1_800_000_000_000


class SimulatedLoop(asyncio.BaseEventLoop):
    def __init__(self):
        super().__init__()
        self._now_s, self._selector = 0.0, self

    def time(self):
        return self._now_s

    def elapsed_ms(self):
        return int(self._now_s * 1_000)

    def true_ms(self):
        """What a clock that is right shows."""
        return START_MS + int(self._now_s * 1_000)

    def select(self, timeout_s):
        assert timeout_s is not None, "every task waits for another"
        self._now_s += timeout_s

    def _process_events(self, _):
        pass

    def _write_to_self(self):
        pass
