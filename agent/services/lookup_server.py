"""The service that answers clients' lookups of an order or a sale. Pricing goes on without it."""

import asyncio
import logging
from collections import deque
from contextlib import suppress
from functools import partial
from typing import Any

import msgspec

from sellthrough.agent.partition.pending_lookups import CAPACITY
from sellthrough.agent.services.base import OUTAGES, WorkerService
from sellthrough.agent.services.group_member import GroupMember
from sellthrough.client.cluster import LOOKUPS, home_partition
from sellthrough.client.listener import listening
from sellthrough.client.lookups import LookupAnswer, read_lookup
from sellthrough.errors import SellthroughError
from sellthrough.streams.publisher import RecordTooLarge
from sellthrough.streams.topics import ensure_small_topics

log = logging.getLogger("sellthrough")

RETRY_AFTER_OUTAGE_S = 1
RETRY_AFTER_REFUSAL_S = 30
LONGEST_KEY = 64


class LookupServer(WorkerService):
    def __init__(self, member: GroupMember) -> None:
        super().__init__()
        self._member, self._context = member, member.context
        self._answers: deque[tuple[bytes, bytes]] = deque(maxlen=CAPACITY)
        self._has_answers = asyncio.Event()

    async def on_start(self) -> None:
        self.add_future(self._run())

    async def _run(self) -> None:
        settings, last_refusal = self._context.settings, None
        while not self.should_stop:
            try:
                await ensure_small_topics(settings.servers.cluster, LOOKUPS, settings.replicas)
                async with listening(settings.servers.cluster, ["lookups"], self._pass_on, lambda _: None):
                    await self._keep_publishing()
            except OUTAGES:
                await asyncio.sleep(RETRY_AFTER_OUTAGE_S)  # the progress monitor reports them
            except SellthroughError as refusal:
                if str(refusal) != last_refusal:
                    log.warning("clients cannot look up orders or sales: %s", last_refusal := str(refusal))
                await asyncio.sleep(RETRY_AFTER_REFUSAL_S)

    def _pass_on(self, _: str, records: list[Any]) -> None:
        """Each lookup to its product's partition, if that is this worker's."""
        for record in records:
            with suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError, TypeError):  # not a client's record
                lookup = read_lookup(record.value)
                partition = self._member.owned.get(home_partition(lookup.product_id, self._context.connections.homes))
                if partition and len(record.key) <= LONGEST_KEY:
                    partition.lookups.add(lookup, partial(self._reply, record.key))
                    partition.wake()

    def _reply(self, key: bytes, answer: LookupAnswer) -> None:
        self._answers.append((key, msgspec.json.encode(answer)))
        self._has_answers.set()

    async def _keep_publishing(self) -> None:
        """What is lost here is asked for again."""
        publisher, now_ms = self._context.connections.publisher, self._context.clock.now_ms
        while await self._has_answers.wait():
            keys, values = zip(*self._answers, strict=True)
            self._answers.clear()
            self._has_answers.clear()
            with suppress(RecordTooLarge):
                await publisher.send("lookup-answers", 0, publisher.pack("lookup-answers", keys, values, now_ms()))
