"""Which of each product's offers most lately became carts or orders, so that they can be listed without a search."""

from heapq import nlargest

LISTED = 10


class LatestOrders:
    def __init__(self) -> None:
        self._by_product: dict[str, dict[str, tuple[bool, int]]] = {}  # arrival ids, with what ranks them

    def note(self, product_id: str, arrival_id: str, at_ms: int, is_restored: bool = False) -> None:
        """The time of a purchase is not stored, so restored ones rank by their offers' times, and before new ones."""
        latest = self._by_product.setdefault(product_id, {})
        latest[arrival_id] = not is_restored, at_ms
        if len(latest) > 3 * LISTED:
            self._by_product[product_id] = {kept: latest[kept] for kept in reversed(self.arrival_ids(product_id))}

    def arrival_ids(self, product_id: str) -> list[str]:
        """The newest first."""
        latest = self._by_product.get(product_id, {})
        return nlargest(LISTED, reversed(latest), key=latest.__getitem__)

    def forget_order(self, product_id: str, arrival_id: str) -> None:
        latest = self._by_product.get(product_id, {})
        latest.pop(arrival_id, None)
        if not latest:
            self.forget(product_id)

    def forget(self, product_id: str) -> None:
        self._by_product.pop(product_id, None)
