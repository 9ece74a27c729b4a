"""The service that connects to Redis and Kafka, and makes sure of the topics."""

import logging
from contextlib import AsyncExitStack

from sellthrough.agent.service import OUTAGES, WorkerService
from sellthrough.agent.settings import Servers
from sellthrough.agent.watchdog import Watchdog
from sellthrough.errors import SellthroughError
from sellthrough.streams.publisher import Publisher
from sellthrough.streams.reader import Reader
from sellthrough.streams.topics import REPARTITION_REMEDY, ensure_topics, warn_of_lossy_topics

log = logging.getLogger("sellthrough")


class ConnectingService(WorkerService):
    """A service whose start waits until its servers answer."""

    def __init__(self, watchdog: Watchdog) -> None:
        super().__init__()
        self._watchdog = watchdog

    async def connect(self, stack: AsyncExitStack) -> None:
        """One attempt. What it leaves on `stack` is closed if the attempt fails, or else when the service stops."""
        raise NotImplementedError

    async def on_start(self) -> None:
        pause_s = 0.5
        while not self.should_stop:
            try:
                async with AsyncExitStack() as attempt:
                    await self.connect(attempt)
                    self.async_exit_stack.push_async_exit(attempt.pop_all())
                    return
            except OUTAGES as error:
                self._watchdog.report(str(error))
                log.warning("%s (trying again in %g s)", error, pause_s)
                await self.sleep(pause_s)
                pause_s = min(5, 2 * pause_s)


class Connections(ConnectingService):
    """The connections that all of a worker's partitions share."""

    def __init__(self, servers: Servers, watchdog: Watchdog) -> None:
        super().__init__(watchdog)
        self._servers = servers
        self.database = servers.database()
        self.publisher = Publisher(servers.cluster)
        self.reader = Reader(servers.cluster)
        self.partition_count = 0  # known once started

    async def connect(self, stack: AsyncExitStack) -> None:
        cluster = self._servers.cluster
        await stack.enter_async_context(self.database)
        count = await ensure_topics(cluster, self._servers.partitions)
        if (stored_count := await self.database.partitions()) not in (0, count):
            raise SellthroughError(
                f"the topics have {count} partitions, but the state was written with {stored_count}. "
                + REPARTITION_REMEDY
            )
        await self.database.warn_of_lossy_settings()
        await warn_of_lossy_topics(cluster)
        await stack.enter_async_context(self.publisher)
        await stack.enter_async_context(self.reader)
        self.partition_count = count
