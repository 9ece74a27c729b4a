"""Lookups that wait for their partition to be between two batches, when all that it knows is committed."""

from collections import deque
from collections.abc import Callable
from typing import Any, cast

from sellthrough.client.lookups import Lookup, LookupAnswer
from sellthrough.sale.remembered.order_status import find_order, latest_orders
from sellthrough.sale.rules.catalog import Catalog
from sellthrough.sale.summary import summary

CAPACITY = 2_000  # beyond it the oldest are dropped, and their clients ask again
Reply = Callable[[LookupAnswer], None]


class PendingLookups:
    def __init__(self) -> None:
        self._waiting: deque[tuple[Lookup, Reply]] = deque(maxlen=CAPACITY)

    def add(self, lookup: Lookup, reply: Reply) -> None:
        self._waiting.append((lookup, reply))

    def answer(self, catalog: Catalog, read_to_ms: int) -> None:
        """An offer or cart has expired only once the purchases up to then are read, however long that takes."""
        while self._waiting:
            lookup, reply = self._waiting.popleft()
            reply(_answer(lookup, catalog, max(read_to_ms, catalog.offers.watermark_ms)))


def _answer(lookup: Lookup, catalog: Catalog, now_ms: int) -> LookupAnswer:
    if lookup.arrival_id is not None:
        return LookupAnswer(order=find_order(catalog.offers, lookup.product_id, lookup.arrival_id, now_ms))
    if lookup.latest_orders:
        return LookupAnswer(latest_orders=latest_orders(catalog.offers, lookup.product_id, now_ms))
    sale = catalog.sales.get(lookup.product_id)
    return LookupAnswer(sale=cast(dict[str, Any], summary(lookup.product_id, sale.ledger)) if sale else None)
