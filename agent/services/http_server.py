"""The service that serves the worker's routes, and gives them their answers."""

import logging
from collections.abc import Iterator

from sellthrough.agent.services.base import OUTAGES, WorkerService
from sellthrough.agent.services.group_member import GroupMember
from sellthrough.errors import SellthroughError
from sellthrough.monitoring.metrics import PartitionFigures, build_registry
from sellthrough.monitoring.routes import serve
from sellthrough.sale.ledger import Ledger
from sellthrough.state.formats import PROGRESS

log = logging.getLogger("sellthrough")


class HttpServer(WorkerService):
    def __init__(self, member: GroupMember) -> None:
        super().__init__()
        self._member, self._context = member, member.context
        # Its own, so that no number of requests can keep a commit waiting for a connection.
        self._database = member.context.settings.servers.database(connections=4)

    async def on_start(self) -> None:
        settings = self._context.settings
        registry = build_registry(
            self._context.stats,
            self._figures,
            lambda: self.unready() is None,
            settings.max_series,
            self._context.clock.now_ms,
        )
        self.async_exit_stack.push_async_exit(self._database)
        address = await self.add_async_context(serve(*settings.http, registry, self))
        log.info("serving metrics on http://%s/metrics", address)

    def unready(self) -> str | None:
        stuck = self._member.why_not_serving() | self._context.stats.stuck
        return self._context.watchdog.trouble or next(iter(stuck.values()), None)

    def unhealthy(self) -> str | None:
        return self._context.watchdog.stall() or self._context.stats.stuck.get("redis_full")

    async def ledgers(self, product_id: str | None) -> dict[str, Ledger]:
        database = self._database
        try:
            if product_id is None:
                return await database.ledgers()
            ledger = await database.ledger(product_id)
        except OUTAGES as error:
            raise SellthroughError("Redis does not answer") from error
        return {product_id: ledger} if ledger else {}

    def _figures(self) -> Iterator[PartitionFigures]:
        """Journaled figures alone, and only for what this worker owns now."""
        tables = self._context.tables
        for number, partition in self._member.owned.items():
            if partition.committer:
                progress = tables.progress.committed(number)[PROGRESS]
                yield PartitionFigures(
                    number,
                    tables.sales.committed(number),
                    progress.dead_letters,
                    progress.forwarded,
                    progress.unknown_products,
                    progress.unknown_offers,
                    partition.loaded_ms,
                    progress.purchases_with_ignored_fields,
                )
