"""Keeping a `Catalog` in its tables, and getting it back.

A row of offers is one block of `PackedOffers`, because a row for each offer would cost more than pricing it. A later
batch's row overrides an earlier one, and a row is deleted once all its offers are forgotten.
"""

from collections.abc import Iterator
from heapq import heapify, heappop, heappush
from typing import Protocol, TypeVar

from sellthrough.sale.ledger import ForgottenSale, Ledger
from sellthrough.sale.rules.catalog import Catalog
from sellthrough.sale.stored import load_stored_offers
from sellthrough.state.formats import row_key, split_key

Value = TypeVar("Value")
RESTORED_BEFORE_PACKING = 2_000  # offers; packed anew, since rows can be of any size and hold outdated versions


class Table(Protocol[Value]):
    """What is needed of a Faust table. Keys are `(partition, key)`."""

    def __getitem__(self, key: tuple[int, str], /) -> Value: ...
    def __setitem__(self, key: tuple[int, str], value: Value, /) -> None: ...
    def __delitem__(self, key: tuple[int, str], /) -> None: ...
    def keys_in(self, partition: int) -> list[str]: ...


class CatalogRows:
    """One partition's catalog, as rows of the tables."""

    def __init__(
        self, partition: int, sales: Table[Ledger], offers: Table[bytes], forgotten: Table[ForgottenSale]
    ) -> None:
        self._partition, self._sales, self._offers, self._forgotten = partition, sales, offers, forgotten
        self._offer_rows = [(split_key(key)[1], key) for key in offers.keys_in(partition)]  # by when each can go
        heapify(self._offer_rows)

    def restore(self, catalog: Catalog) -> Iterator[None]:
        """Fill an empty catalog. Yields after each row, so that a worker can keep its group session alive."""
        partition, remembered = self._partition, catalog.offers
        for product_id in self._sales.keys_in(partition):
            catalog.restore_sale(product_id, self._sales[partition, product_id])
            yield
        for product_id in self._forgotten.keys_in(partition):
            catalog.forgotten[product_id] = self._forgotten[partition, product_id]
            yield
        for key in sorted(self._offers.keys_in(partition), key=split_key, reverse=True):
            catalog.restore_offers(load_stored_offers(self._offers[partition, key]))
            if len(remembered.unpacked) >= RESTORED_BEFORE_PACKING:
                remembered.pack(remembered.watermark_ms)
            yield
        remembered.pack(remembered.watermark_ms)

    def is_due(self, watermark_ms: int) -> bool:
        """Whether a row can be deleted at this watermark."""
        return bool(self._offer_rows) and self._offer_rows[0][0] < watermark_ms

    def save(self, catalog: Catalog, seq: int, now_ms: int) -> None:
        """Write what changed since the last call."""
        partition, remembered = self._partition, catalog.offers
        for product_id in catalog.changed:
            if sale := catalog.sales.get(product_id):
                self._sales[partition, product_id] = sale.ledger
            else:
                del self._sales[partition, product_id]
        catalog.changed.clear()
        while catalog.changed_forgotten:
            if (product_id := catalog.changed_forgotten.pop()) in catalog.forgotten:
                self._forgotten[partition, product_id] = catalog.forgotten[product_id]
            else:
                del self._forgotten[partition, product_id]

        keep_ms = -1
        for block in remembered.pack(now_ms):
            keep_ms = max(block.keep_ms, keep_ms + 1)  # so that each row of a batch has its own key
            key = row_key(seq, keep_ms)
            self._offers[partition, key] = block.row
            heappush(self._offer_rows, (keep_ms, key))

        while self.is_due(remembered.watermark_ms):
            del self._offers[partition, heappop(self._offer_rows)[1]]
