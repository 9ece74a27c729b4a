"""The service that connects to Redis and Kafka, makes sure of the topics, and checks how all are set up."""

import logging
from collections.abc import Iterable
from contextlib import AsyncExitStack
from dataclasses import replace

from sellthrough.agent.clock import Clock
from sellthrough.agent.services.base import OUTAGES, WorkerService
from sellthrough.agent.services.watchdog import Watchdog
from sellthrough.agent.settings import WorkerSettings
from sellthrough.errors import SellthroughError
from sellthrough.monitoring.checks import Finding
from sellthrough.monitoring.checks.kafka import check_kafka
from sellthrough.monitoring.checks.redis import check_database
from sellthrough.monitoring.checks.registry import check_registry
from sellthrough.monitoring.checks.topics import check_partition_counts, check_topics
from sellthrough.state.formats import PROGRESS, load_progress
from sellthrough.state.workers import is_full
from sellthrough.streams.journal import entry_at, read_end
from sellthrough.streams.publisher import Publisher
from sellthrough.streams.reader import Reader
from sellthrough.streams.registry.avro_copies import AvroCopies
from sellthrough.streams.registry.schemas import Schemas
from sellthrough.streams.topic_settings import TopicSettings, describe_topics
from sellthrough.streams.topics import ensure_avro_topics, ensure_topics


async def homes_in_journal(reader: Reader, partitions: int) -> int | None:
    """How many partitions the products have their homes on, for when Redis has forgotten. Every entry has the count.

    A product's state lives with its home, so that count never changes. Partitions added later forward what they get.
    """
    spans = await reader.spans(reader.tp("journal", number) for number in range(partitions))
    for tp, span in sorted(spans.items()):
        header, _ = await read_end(reader, tp, span)
        entry = await entry_at(reader, tp, header) if header else None
        if entry and (row := entry.changes.get("progress", {}).get(PROGRESS)):
            return load_progress(row).partitions
    return None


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
    """The connections that all of a worker's partitions share, and what is known of the servers behind them."""

    def __init__(self, settings: WorkerSettings, watchdog: Watchdog, clock: Clock) -> None:
        super().__init__(watchdog)
        self._settings, self._cluster = settings, settings.servers.cluster
        self.database = settings.servers.database()
        self.publisher = Publisher(self._cluster, clock.now_ms)
        self.reader = Reader(self._cluster)
        self.schemas = Schemas(settings.registry) if settings.registry else None
        self._warned: set[Finding] = set()
        # Known once started:
        self.homes = 0  # how many partitions the products have their homes on
        self.partition_count = 0  # how many the topics have, which is no fewer
        self.journal_retention_ms: int | None = None
        self.redis_is_full = False
        self.avro_copies: AvroCopies | None = None

    async def connect(self, stack: AsyncExitStack) -> None:
        await stack.enter_async_context(self.database)
        await stack.enter_async_context(self.publisher)
        await stack.enter_async_context(self.reader)
        stored_homes, wanted = await self.database.partitions(), self._settings.servers.partitions
        count = await ensure_topics(self._cluster, wanted or stored_homes, self._settings.replicas)
        topics = await self.check_topics()
        self._act_on(await check_kafka(self._cluster, topics, self._settings.session_timeout_s))
        self._act_on(await check_database(self.database))
        self.homes = stored_homes or await homes_in_journal(self.reader, count) or count
        self._act_on(check_partition_counts(count, self.homes, wanted))
        self.partition_count, self.redis_is_full = count, await is_full(self.database)
        if self._settings.registry:  # plain JSON can be priced without it
            self._act_on(replace(it, severity="warning") for it in await check_registry(self._settings.registry))

    async def prepare_avro_copies(self) -> None:
        if self.schemas and self._settings.avro_copies:
            self.avro_copies = await AvroCopies.register(self.schemas.api, self._cluster)
            await ensure_avro_topics(self._cluster, self.homes, self._settings.replicas)

    async def check_topics(self) -> TopicSettings:
        """Keep to their limits, and refuse settings that are unsafe."""
        topics = await describe_topics(self._cluster)
        self._act_on(check_topics(self._cluster, topics, self._settings.snapshot_bytes))
        self.publisher.keep_within(topics.limits("max.message.bytes"))
        self.journal_retention_ms = topics.limits("retention.ms").get("journal")
        return topics

    def _act_on(self, findings: Iterable[Finding]) -> None:
        unsafe = []
        for finding in findings:
            if finding.severity == "error":
                unsafe.append(str(finding))
            elif finding not in self._warned:
                self._warned.add(finding)
                log.warning("%s", finding)
        if unsafe:
            raise SellthroughError("\n".join(unsafe))
