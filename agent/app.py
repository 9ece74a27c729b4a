"""The worker, as a Faust app: `sellthrough worker` runs it, and so does `faust -A sellthrough.agent.app worker`.

The agent reads a channel that the partitions fill, one event for each batch. Faust's own consumer is off, because
it costs a task switch per record, acknowledges an event whose agent failed, reads uncommitted transactions, and
interleaves topics in no time order.
"""

import asyncio
import logging
import os
import signal
import sys
from collections.abc import Iterable, MutableSequence
from functools import cache
from typing import Any, cast

import faust
from faust.app.base import BootStrategy
from mode import ServiceT
from yarl import URL

from sellthrough.agent.clock import Clock
from sellthrough.agent.partition.jobs import Job, JobChannel, price_batches
from sellthrough.agent.partition.runner import Context
from sellthrough.agent.process_setup import tune_process
from sellthrough.agent.services.base import has_known_cause
from sellthrough.agent.services.clock_monitor import ClockMonitor
from sellthrough.agent.services.connections import Connections
from sellthrough.agent.services.group_member import GroupMember
from sellthrough.agent.services.history_writer import HistoryWriter
from sellthrough.agent.services.http_server import HttpServer
from sellthrough.agent.services.lookup_server import LookupServer
from sellthrough.agent.services.progress_monitor import ProgressMonitor
from sellthrough.agent.services.topic_monitor import TopicMonitor
from sellthrough.agent.services.watchdog import Watchdog
from sellthrough.agent.settings import WorkerSettings, settings_from_environment
from sellthrough.errors import InvalidInput
from sellthrough.monitoring.stats import WorkerStats
from sellthrough.state.tables import STORE_URL, JournaledTable, define_tables

log = logging.getLogger("sellthrough")
CONCURRENT_BATCHES = 32  # so that one partition's wait for Redis or Kafka overlaps the others' pricing


class _Boot(BootStrategy):
    def server(self) -> Iterable[ServiceT]:
        """In place of Faust's producer, consumer and web server, which would show the tables on every interface."""
        return cast(PricingApp, self.app).worker_services


class PricingApp(faust.App):
    BootStrategy = _Boot
    logger = logging.getLogger("faust.app")  # so that Faust's own notes stay out of the worker's log

    def __init__(self, settings: WorkerSettings, clock: Clock | None = None) -> None:
        cluster, clock = settings.servers.cluster, clock or Clock()
        brokers = [f"kafka://{server.strip()}" for server in cluster.servers.split(",")]
        # Left to itself, Faust would let variables such as APP_VERSION and BROKER_URL override its settings.
        super().__init__(cluster.prefix, env={}, broker=brokers, store=STORE_URL, Table=JournaledTable)
        self._http_address = settings.http
        stats, watchdog = WorkerStats(), Watchdog(settings.patience_s)
        connections = Connections(settings, watchdog, clock)
        self.pricing_tables = define_tables(self, connections.database)
        self.jobs = JobChannel(self)

        @self.agent(self.jobs, name="price", concurrency=CONCURRENT_BATCHES)
        async def price(jobs: faust.StreamT[Job]) -> None:
            """Answers arrivals, purchase events and commands."""
            await price_batches(jobs, stats, clock)

        member = GroupMember(Context(settings, connections, self.pricing_tables, self.jobs, stats, watchdog, clock))
        # They start in this order, and stop in the reverse.
        self.worker_services: list[ServiceT] = [
            watchdog,
            HttpServer(member),
            connections,
            ClockMonitor(member.context),
            self.agents,
            member,
            ProgressMonitor(member),
            TopicMonitor(member.context),
            LookupServer(member),
            HistoryWriter(member),
        ]

    async def run_until_signal(self) -> None:
        """Returns after SIGINT or SIGTERM, and raises on anything that waiting cannot mend."""

        async def run() -> None:
            await self.start()
            await self.wait_until_stopped()

        running = asyncio.create_task(run())
        for signum in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(signum, running.cancel)
        await asyncio.wait([running])
        await self.stop()
        if self.crash_reason:
            raise self.crash_reason

    async def start(self) -> None:
        try:
            await super().start()
        except Exception as error:
            await self.crash(error)

    async def crash(self, reason: BaseException) -> None:
        """End the worker. The first failure is the one reported."""
        if self.crashed:
            return
        if self.in_worker:  # under `faust worker`, which would exit without naming it
            log.critical("%s", reason, exc_info=None if has_known_cause(reason) else reason)
        for node in self.beacon.walk():
            node.data._crash(reason)  # noqa: SLF001 (mode's own `crash` would log a traceback)

    async def on_first_start(self) -> None:
        """Faust would create folders here for local tables; these live in Redis."""
        if self.in_worker:  # under `faust worker`; our own command has done this
            tune_process()

    async def on_start(self) -> None:
        await super().on_start()
        self.flow_control.resume()  # Faust would do this after a changelog recovery

    async def on_started(self) -> None:
        """Faust would wait for that recovery here. Each partition recovers when it is assigned."""
        if self.on_startup_finished and not self.should_stop:
            await self.on_startup_finished()

    def _init_fixups(self) -> MutableSequence[Any]:
        """Faust would load Django wherever DJANGO_SETTINGS_MODULE is set."""
        return []

    @property
    def web_server_url(self) -> URL:
        """For the banner of `faust worker`."""
        return URL.build(scheme="http", host=self._http_address[0], port=self._http_address[1])


@cache
def _app_from_environment() -> PricingApp:
    try:
        return PricingApp(settings_from_environment(os.environ))
    except InvalidInput as error:
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(2) from None


def __getattr__(name: str) -> PricingApp:
    """`faust -A` asks this module for `app`. It is built only then, from the SELLTHROUGH_ variables."""
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _app_from_environment()
