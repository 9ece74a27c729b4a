"""A few figures of every sale, by which the list is searched, ordered and summed up.

Reading all ledgers is the one thing in the console that grows with the catalogue. So all open consoles share one
reading. The first is made at once; later ones are spread thinly, while the one before is shown.
"""

import asyncio
import math
import time
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from sellthrough.gateway.console.standing import State, standing_of
from sellthrough.sale.ledger import EarlierSale, Ledger
from sellthrough.sale.times import wall_ms
from sellthrough.state.database import Database

ROWS_PER_CALL = 50  # offers wait while these are decoded
RESTS_TIMES_ITS_WORK = 100
WAIT_S = 0.1  # for a new reading, where there is an earlier one
FORGOTTEN_AFTER_S = 60  # without a page that asks
_load_without_policy_state = msgspec.json.Decoder(Ledger).decode


class Listed(NamedTuple):
    product_id: str
    searchable: str
    state: State
    needs_attention: bool


@dataclass
class Overview:
    sales: list[Listed] = field(default_factory=list)  # those that need attention first, and closed ones last
    revenue: Counter[str] = field(default_factory=Counter)  # by currency, in minor units
    items_sold: int = 0
    selling: int = 0
    need_attention: int = 0

    def add(self, product_id: str, ledger: Ledger, now_ms: int) -> None:
        standing = standing_of(ledger, now_ms)
        self.sales.append(Listed(product_id, product_id.casefold(), standing.state, bool(standing.concerns)))
        sales: list[Ledger | EarlierSale] = [ledger, *ledger.earlier_sales]
        for sale in sales:
            self.revenue[sale.terms.currency] += sale.charged - sale.refunded
            self.items_sold += sale.sold
        self.selling += standing.state == "Selling"
        self.need_attention += bool(standing.concerns)

    def matching(self, search: str, show: str) -> list[Listed]:
        """Those whose ids hold all the words, in any letter case."""
        sales = self.sales
        for word in search.casefold().split():
            sales = [sale for sale in sales if word in sale.searchable]
        if show == "attention":
            return [sale for sale in sales if sale.needs_attention]
        if show in ("open", "closed"):
            return [sale for sale in sales if (sale.state == "Closed") == (show == "closed")]
        return sales


class SharedOverview:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._latest: Overview | None = None
        self._reading: asyncio.Task[Overview] | None = None
        self._asked_at = -math.inf

    async def read(self) -> Overview:
        if time.monotonic() - self._asked_at > FORGOTTEN_AFTER_S:
            self._latest = self._reading = None
        self._asked_at = time.monotonic()
        if self._reading is None or self._reading.done():
            self._reading = asyncio.create_task(self._read_all(RESTS_TIMES_ITS_WORK if self._latest else 0))
            self._reading.add_done_callback(self._keep)
        reading, latest = self._reading, self._latest
        await asyncio.wait([reading], timeout=WAIT_S if latest else None)
        return latest if latest and not reading.done() else reading.result()

    def _keep(self, reading: asyncio.Task[Overview]) -> None:
        if not reading.cancelled() and not reading.exception() and reading is self._reading:
            self._latest = reading.result()

    async def _read_all(self, rest_factor: int) -> Overview:
        overview, now_ms, seen = Overview(), wall_ms(), set[str]()
        for partition in range(await self._database.partitions()):
            async for rows in self._database.scan(partition, "sales", ROWS_PER_CALL):
                started = time.thread_time()
                for product_id in rows.keys() - seen:  # a scan can give a row twice
                    overview.add(product_id, _load_without_policy_state(rows[product_id]), now_ms)
                seen.update(rows)
                await asyncio.sleep(rest_factor * (time.thread_time() - started))
        overview.sales.sort(key=lambda sale: (not sale.needs_attention, sale.state == "Closed", sale.searchable))
        return overview
