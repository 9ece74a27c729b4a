"""The service that notes each changed sale's price and stock, for the console. Pricing goes on without it."""

import asyncio
from contextlib import suppress
from itertools import islice

from sellthrough.agent.services.base import OUTAGES, WorkerService
from sellthrough.agent.services.group_member import GroupMember
from sellthrough.state.history import record_history

INTERVAL_S = 0.5
SALES_PER_ROUND = 200  # bounds the cost; where more have changed, they take turns


class HistoryWriter(WorkerService):
    def __init__(self, member: GroupMember) -> None:
        super().__init__()
        self._member, self._connections = member, member.context.connections
        self._clock = member.context.clock

    async def on_start(self) -> None:
        self.add_future(self._run())

    async def _run(self) -> None:
        while not self.should_stop:
            await asyncio.sleep(INTERVAL_S)
            if not self._connections.redis_is_full:
                with suppress(*OUTAGES):  # the progress monitor reports them
                    await self._record_changed_sales()

    async def _record_changed_sales(self) -> None:
        committers = [partition.committer for partition in self._member.owned.values() if partition.committer]
        for committer in committers:
            changed = committer.changed_sales
            longest_waiting = list(islice(changed, max(1, SALES_PER_ROUND // len(committers))))
            if ledgers := {product_id: changed.pop(product_id) for product_id in longest_waiting}:
                await record_history(self._connections.database, committer.partition, ledgers, self._clock.now_ms())
