"""The service that follows changes to the topics: added partitions, changed settings, and deletion."""

import asyncio
import logging
import time

from sellthrough.agent.partition.runner import Context
from sellthrough.agent.services.base import OUTAGES, WorkerService
from sellthrough.kafka.admin import Admin
from sellthrough.kafka.errors import KafkaRefused
from sellthrough.streams.topics import NAMES, add_missing_partitions

log = logging.getLogger("sellthrough")

COUNT_EVERY_S = 2
READ_SETTINGS_EVERY_S = 30
DELETED_AFTER_LOOKS = 3  # a broker that has just started can leave a topic out


class TopicMonitor(WorkerService):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context = context
        self._times_missing = 0

    async def on_start(self) -> None:
        self.add_future(self._run())

    async def _run(self) -> None:
        settings_read = time.monotonic()
        while not self.should_stop:
            await asyncio.sleep(COUNT_EVERY_S)
            try:
                await self._follow_partition_count()
                if time.monotonic() - settings_read > READ_SETTINGS_EVERY_S:
                    await self._context.connections.check_topics()
                    settings_read = time.monotonic()
            except OUTAGES:
                pass  # the progress monitor reports them

    async def _stop_if_deleted(self, missing: list[str]) -> None:
        """The metadata in hand may be from a broker that was stopping, so Kafka is asked afresh."""
        if missing:
            async with Admin(self._context.settings.servers.cluster) as admin:
                missing = sorted(set(missing).difference(await admin.list_topics()))
        self._times_missing = self._times_missing + 1 if missing else 0
        if self._times_missing >= DELETED_AFTER_LOOKS:
            raise KafkaRefused(
                f"Kafka no longer lists {', '.join(missing)}: deleted, or hidden by an ACL. Restore that, or start a "
                "worker again, which creates missing topics and says what was lost"
            )

    async def _follow_partition_count(self) -> None:
        connections, stuck = self._context.connections, self._context.stats.stuck
        by_topic = await connections.reader.partition_counts(NAMES)
        await self._stop_if_deleted([topic for topic, count in by_topic.items() if not count])
        counts = set(by_topic.values()) - {0}
        if max(counts, default=0) > connections.partition_count:
            connections.partition_count = max(counts)
            log.info("the topics have grown to %d partitions; the new ones forward what they get", max(counts))
        try:
            if len(counts) > 1:
                await add_missing_partitions(self._context.settings.servers.cluster)
            stuck.pop("partitions", None)
        except KafkaRefused as refusal:
            if "partitions" not in stuck:
                log.warning("%s", refusal)
            stuck["partitions"] = str(refusal)
