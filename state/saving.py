"""Keeping a `Catalog` in the sales and tickets tables, and getting it back.

Tickets are written a batch at a time, as one row, because a row per ticket would cost more than pricing
it. A later row overrides an earlier one, and a row is deleted once all its tickets are forgotten.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, MutableMapping
from heapq import heapify, heappop, heappush
from itertools import groupby

from sellthrough.sale.catalog import Catalog
from sellthrough.sale.offers import OfferState
from sellthrough.state.formats import dump_json, dump_offers, load_ledger, load_offers, row_key, split_key

Table = MutableMapping[tuple[int, str], bytes]


def restore(catalog: Catalog, sales: Mapping[str, bytes], tickets: Mapping[str, bytes]) -> Iterator[None]:
    """Fill an empty market. Yields after each row, so that a worker can keep its group session alive."""
    for product_id, row in sales.items():
        catalog.restore_sale(product_id, load_ledger(row))
        yield
    for key in sorted(tickets, key=split_key, reverse=True):
        catalog.restore_offers(load_offers(tickets[key]))
        yield


class Saver:
    def __init__(self, partition: int, sales: Table, tickets: Table, ticket_keys: Mapping[str, bytes]) -> None:
        self._partition, self._sales, self._tickets = partition, sales, tickets
        self._rows = [(split_key(key)[1], key) for key in ticket_keys]
        heapify(self._rows)

    def save(self, catalog: Catalog, seq: int, now_ms: int) -> None:
        """Write what changed since the last call."""
        partition, offers = self._partition, catalog.offers
        for product_id in catalog.changed:
            if sale := catalog.sales.get(product_id):
                self._sales[partition, product_id] = dump_json(sale.ledger)
            else:
                del self._sales[partition, product_id]
        catalog.changed.clear()

        # Tickets share a row only with others of a like lifetime, so one purchase does not keep a whole batch.
        by_time: defaultdict[int, list[OfferState]] = defaultdict(list)
        for ticket in offers.changed:
            by_time[ticket.forget_ms].append(ticket)
        offers.changed.clear()
        for _, alike in groupby(sorted(by_time), lambda forget_ms: max(0, forget_ms - now_ms).bit_length()):
            tickets: list[OfferState] = []
            for keep_ms in alike:
                tickets += by_time[keep_ms]
            key = row_key(seq, keep_ms)
            self._tickets[partition, key] = dump_offers(tickets)
            heappush(self._rows, (keep_ms, key))
        while self._rows and self._rows[0][0] < offers.watermark_ms:
            del self._tickets[partition, heappop(self._rows)[1]]
