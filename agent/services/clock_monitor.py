"""The service that reads the brokers' and Redis's clocks for the worker's `Clock`. Pricing goes on without them."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack, suppress

from sellthrough.agent.clock import Server
from sellthrough.agent.partition.runner import Context
from sellthrough.agent.services.base import OUTAGES, WorkerService
from sellthrough.errors import SellthroughError
from sellthrough.monitoring.checks.clocks import wrong_clocks
from sellthrough.streams.broker_time import broker_time

log = logging.getLogger("sellthrough")

READ_EVERY_MS = 5_000
LOOK_FOR_JUMPS_EVERY_S = 0.25
TIMEOUT_S = 5
RETRY_AFTER_REFUSAL_MS = 30_000


class ClockMonitor(WorkerService):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, self._clock = context, context.clock
        self._connection = AsyncExitStack()
        self._ask_brokers: Callable[[], Awaitable[int]] | None = None
        self._refused_ms: int | None = None
        self._wrong: set[str] = set()

    async def on_start(self) -> None:
        """No partition is taken before the first reading."""
        self.async_exit_stack.push_async_exit(self._connection)
        await self._read_clocks()
        self.add_future(self._run())

    async def _run(self) -> None:
        while not self.should_stop:
            due_ms = self._clock.elapsed_ms() + READ_EVERY_MS
            while self._clock.elapsed_ms() < due_ms and not self._clock.system_has_jumped:
                await asyncio.sleep(LOOK_FOR_JUMPS_EVERY_S)
            await self._read_clocks()

    async def _read_clocks(self) -> None:
        await asyncio.gather(self._read_brokers(), self._read_redis())
        self._clock.settle()
        offsets_ms = self._context.stats.clock_offsets_ms = self._clock.offsets_ms()
        wrong = wrong_clocks("this worker", offsets_ms)
        for name in wrong.keys() - self._wrong:
            log.warning("%s", wrong[name])
        self._wrong = set(wrong)

    async def _read(self, server: Server, ask: Callable[[], Awaitable[int | None]]) -> None:
        asked_ms = self._clock.elapsed_ms()
        if (server_ms := await ask()) is not None:
            self._clock.note_reading(server, server_ms, asked_ms)

    async def _read_redis(self) -> None:
        with suppress(*OUTAGES):  # the progress monitor reports them
            await asyncio.wait_for(self._read("redis", self._context.connections.database.clock_ms), TIMEOUT_S)

    async def _read_brokers(self) -> None:
        if self._refused_ms is not None and self._clock.elapsed_ms() < self._refused_ms + RETRY_AFTER_REFUSAL_MS:
            return
        settings = self._context.settings
        try:
            async with asyncio.timeout(TIMEOUT_S):
                self._ask_brokers = self._ask_brokers or await self._connection.enter_async_context(
                    broker_time(settings.servers.cluster, settings.replicas)
                )
                await self._read("kafka", self._ask_brokers)
            self._refused_ms = None
            return
        except OUTAGES:
            pass
        except SellthroughError as refusal:
            if self._refused_ms is None:
                log.warning("cannot read the brokers' clock: %s", refusal)
            self._refused_ms = self._clock.elapsed_ms()
        self._ask_brokers = None
        await self._connection.aclose()
