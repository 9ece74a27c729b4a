"""A worker's place in the consumer group. This consumer fetches nothing, so a rebalance interrupts no reading."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.errors import KafkaError

from sellthrough.kafka.assignment import CooperativeAssignor
from sellthrough.kafka.client import ClusterSettings, KafkaClient
from sellthrough.kafka.errors import failure_of, raise_if_refused

log = logging.getLogger("sellthrough")

HEARTBEAT_MS = 200  # a member learns of a rebalance by its next heartbeat, and a moving partition waits for that
RunOnly = Callable[[set[int]], Awaitable[None]]


class Membership(KafkaClient, ConsumerRebalanceListener):  # type: ignore[misc]
    """It joins at the start of `async with`. `run_only` starts some partitions, and hands over every other."""

    stop_within_s = 3

    def __init__(
        self, cluster: ClusterSettings, topics: Sequence[str], homes: int, session_timeout_s: float, run_only: RunOnly
    ) -> None:
        self._topics, self._run_only = topics, run_only
        self._assignor = CooperativeAssignor(homes)
        self._has_share = self._has_left = False
        self._reporting: asyncio.Task[bool] | None = None
        self._rebalancing_since: float | None = None
        self._rebalance_timeout_s = session_timeout_s + 4
        self.settled = asyncio.Event()  # while no rebalance is under way
        super().__init__(
            cluster,
            self._subscribed,
            request_timeout_ms=round(1000 * max(15, self._rebalance_timeout_s + 3)),
            group_id=cluster.group,
            partition_assignment_strategy=[self._assignor],
            enable_auto_commit=False,
            session_timeout_ms=round(1000 * session_timeout_s),
            heartbeat_interval_ms=HEARTBEAT_MS,
            rebalance_timeout_ms=round(1000 * self._rebalance_timeout_s),
        )

    def _subscribed(self, **settings: Any) -> Any:
        consumer = AIOKafkaConsumer(**settings)
        consumer.subscribe(self._topics, listener=self)
        return consumer

    async def _stop(self) -> None:
        self._has_left = True
        await super()._stop()

    @property
    def is_joining(self) -> bool:
        """Until it has its whole share, and again if a rebalance takes longer than any should."""
        since = self._rebalancing_since
        return not self._has_share or (since is not None and time.monotonic() - since > self._rebalance_timeout_s)

    async def run(self) -> None:
        """aiokafka reports the group's errors to whoever polls, and leaves the group if nobody does."""
        while not self._has_left:
            try:
                await self._client.getmany(timeout_ms=500)
            except KafkaError as error:
                raise_if_refused(failure := failure_of(error, self.cluster.group))
                if self._client._coordinator._coordination_task.done():
                    raise failure from error
                log.warning("the consumer group: %s", error)
                await asyncio.sleep(0.5)

    async def on_partitions_revoked(self, revoked: set[TopicPartition]) -> None:
        self.settled.clear()
        self._rebalancing_since = time.monotonic()
        if self._client._coordinator.generation < 0:  # the group has gone on without this member
            self._has_share, self._assignor.running = False, set()
            await self._run_only(set())

    async def on_partitions_assigned(self, assigned: set[TopicPartition]) -> None:
        for tp in assigned:
            self._client.seek(tp, 0)  # or aiokafka would look its offset up
            self._client.pause(tp)
        before, share = self._assignor.running, {tp.partition for tp in assigned}
        self._assignor.running = share
        await self._run_only(share)
        self._rebalancing_since = None
        self.settled.set()
        if before - share:
            self._client._coordinator.request_rejoin()
        if share != before or not (self._has_share or self._assignor.promised):
            log.info("pricing partitions %s", sorted(share) or "none: standing by")
        self._has_share = self._has_share or not self._assignor.promised

    async def report_offsets(self, offsets: Mapping[TopicPartition, int]) -> bool:
        """For lag tools alone: a worker never reads the group's offsets back."""
        if not self.settled.is_set() or (self._reporting and not self._reporting.done()):
            return False
        self._reporting = asyncio.create_task(self._commit(offsets))  # not cancelled, or aiokafka would log its failure
        done, _ = await asyncio.wait([self._reporting], timeout=1)
        return bool(done) and self._reporting.result()

    async def _commit(self, offsets: Mapping[TopicPartition, int]) -> bool:
        with suppress(KafkaError):
            await self._client.commit(offsets)
            return True
        return False
