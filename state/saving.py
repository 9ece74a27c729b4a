"""Keeping a `Catalog` in the sales and offers tables, and getting it back.

Offers are written a batch at a time, as one row, because a row for each would cost more than pricing it. A later
row overrides an earlier one, and a row is deleted once all its offers are forgotten.
"""

from collections import defaultdict
from collections.abc import Iterator
from heapq import heapify, heappop, heappush
from itertools import groupby
from typing import Protocol, TypeVar

from sellthrough.sale.catalog import Catalog
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.offers import OfferState
from sellthrough.state.formats import row_key, split_key

Value = TypeVar("Value")


class Table(Protocol[Value]):
    """What is needed of a Faust table. Keys are `(partition, key)`."""

    def __getitem__(self, key: tuple[int, str], /) -> Value: ...
    def __setitem__(self, key: tuple[int, str], value: Value, /) -> None: ...
    def __delitem__(self, key: tuple[int, str], /) -> None: ...
    def keys_in(self, partition: int) -> list[str]: ...


class CatalogRows:
    """One partition's catalog, as rows of the two tables."""

    def __init__(self, partition: int, sales: Table[Ledger], offers: Table[list[OfferState]]) -> None:
        self._partition, self._sales, self._offers = partition, sales, offers
        self._offer_rows = [(split_key(key)[1], key) for key in offers.keys_in(partition)]  # by when each can go
        heapify(self._offer_rows)

    def restore(self, catalog: Catalog) -> Iterator[None]:
        """Fill an empty catalog. Yields after each row, so that a worker can keep its group session alive."""
        partition = self._partition
        for product_id in self._sales.keys_in(partition):
            catalog.restore_sale(product_id, self._sales[partition, product_id])
            yield
        for key in sorted(self._offers.keys_in(partition), key=split_key, reverse=True):
            catalog.restore_offers(self._offers[partition, key])
            yield

    def save(self, catalog: Catalog, seq: int, now_ms: int) -> None:
        """Write what changed since the last call."""
        partition, remembered = self._partition, catalog.offers
        for product_id in catalog.changed:
            if sale := catalog.sales.get(product_id):
                self._sales[partition, product_id] = sale.ledger
            else:
                del self._sales[partition, product_id]
        catalog.changed.clear()

        # Offers share a row only with others of a like lifetime, so one purchase does not keep a whole batch.
        by_time: defaultdict[int, list[OfferState]] = defaultdict(list)
        for offer in remembered.changed:
            by_time[offer.forget_ms].append(offer)
        remembered.changed.clear()
        for _, alike in groupby(sorted(by_time), lambda forget_ms: max(0, forget_ms - now_ms).bit_length()):
            offers: list[OfferState] = []
            for keep_ms in alike:
                offers += by_time[keep_ms]
            key = row_key(seq, keep_ms)
            self._offers[partition, key] = offers
            heappush(self._offer_rows, (keep_ms, key))

        while self._offer_rows and self._offer_rows[0][0] < remembered.watermark_ms:
            del self._offers[partition, heappop(self._offer_rows)[1]]
