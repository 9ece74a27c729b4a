"""The gateway's connection to Kafka: waiting for it at the start, and knowing when it is lost."""

import asyncio
import logging
from contextlib import AsyncExitStack
from typing import NoReturn

from sellthrough.client.cluster import Cluster
from sellthrough.client.connection import Connection
from sellthrough.client.listener import TopicMissing
from sellthrough.gateway.problems import Rejection
from sellthrough.kafka.errors import KafkaUnavailable

log = logging.getLogger("sellthrough")

CHECK_EVERY_S = 1
CHECK_TIMEOUT_S = 2
LOST_AFTER_CHECKS = 3


class KafkaLink:
    def __init__(self, cluster: Cluster) -> None:
        self._connection = Connection(cluster)
        self.trouble: str | None = "connecting to Kafka"

    @property
    def connection(self) -> Connection:
        if self.trouble:
            raise Rejection("unavailable", self.trouble)
        return self._connection

    async def run(self) -> NoReturn:
        """Raises what waiting cannot mend, such as a wrong password."""
        async with AsyncExitStack() as stack:
            while self.trouble:
                try:
                    await stack.enter_async_context(self._connection)
                    self._report(None)
                except (KafkaUnavailable, TopicMissing) as error:
                    self._report(str(error))
                    await asyncio.sleep(CHECK_EVERY_S)
            failures = 0
            while True:
                await asyncio.sleep(CHECK_EVERY_S)
                failures = 0 if await self._connection.reaches_kafka(CHECK_TIMEOUT_S) else failures + 1
                self._report("Kafka does not answer" if failures >= LOST_AFTER_CHECKS else None)

    def _report(self, trouble: str | None) -> None:
        if trouble != self.trouble:
            log.log(logging.WARNING if trouble else logging.INFO, "%s", trouble or "connected to Kafka")
        self.trouble = trouble
