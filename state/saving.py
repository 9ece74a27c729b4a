"""Keeping a `Market` in the sales and tickets tables, and getting it back.

Tickets are written a batch at a time, as one row, because a row per ticket would cost more than pricing
it. A later row overrides an earlier one, and a row is deleted once all its tickets are forgotten.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, MutableMapping
from heapq import heapify, heappop, heappush
from itertools import groupby

from sellthrough.market import Market
from sellthrough.tickets import Ticket
from state.formats import dump_json, dump_tickets, load_ledger, load_tickets, row_key, split_key

Table = MutableMapping[tuple[int, str], bytes]


def restore(market: Market, sales: Mapping[str, bytes], tickets: Mapping[str, bytes]) -> Iterator[None]:
    """Fill an empty market. Yields after each row, so that a worker can keep its group session alive."""
    for product_id, row in sales.items():
        market.restore_sale(product_id, load_ledger(row))
        yield
    for key in sorted(tickets, key=split_key, reverse=True):
        market.restore_tickets(load_tickets(tickets[key]))
        yield


class Saver:
    def __init__(self, partition: int, sales: Table, tickets: Table, ticket_keys: Mapping[str, bytes]) -> None:
        self._partition, self._sales, self._tickets = partition, sales, tickets
        self._rows = [(split_key(key)[1], key) for key in ticket_keys]
        heapify(self._rows)

    def save(self, market: Market, seq: int, now_ms: int) -> None:
        """Write what changed since the last call."""
        partition, book = self._partition, market.book
        for product_id in market.changed:
            if sale := market.sales.get(product_id):
                self._sales[partition, product_id] = dump_json(sale.ledger)
            else:
                del self._sales[partition, product_id]
        market.changed.clear()

        # Tickets share a row only with others of a like lifetime, so one purchase does not keep a whole batch.
        by_time: defaultdict[int, list[Ticket]] = defaultdict(list)
        for ticket in book.changed:
            by_time[ticket.forget_ms].append(ticket)
        book.changed.clear()
        for _, alike in groupby(sorted(by_time), lambda forget_ms: max(0, forget_ms - now_ms).bit_length()):
            tickets: list[Ticket] = []
            for keep_ms in alike:
                tickets += by_time[keep_ms]
            key = row_key(seq, keep_ms)
            self._tickets[partition, key] = dump_tickets(tickets)
            heappush(self._rows, (keep_ms, key))
        while self._rows and self._rows[0][0] < book.horizon_ms:
            del self._tickets[partition, heappop(self._rows)[1]]
