"""CappedUCB's index, and finding the price with the highest one without looking at them all."""

from bisect import bisect_right
from collections.abc import Callable, Container, Iterable, Sequence
from heapq import heapify, heappop, heappush
from math import sqrt

CountsOfPrice = Callable[[int], tuple[float, float]]  # of a price: its offers, and its orders


class IndexQueue:
    """The ladder's prices in order of their index. Each price that it returns must then be counted as offered.

    An event changes one price's index, so the indexes sit in a heap, negated to put the best on top. Among untried
    prices the highest always leads, so the others wait outside the heap. So does the price last offered, the leader,
    which is sure of the next few offers without a look.
    """

    def __init__(
        self,
        ladder: Sequence[int],
        tried: Iterable[int],
        counts: CountsOfPrice,
        stock: float,
        buyers: float,
        alpha: float,
        worth: int = 0,
        only_down: bool = False,
    ) -> None:
        """`worth` is that of an unsold item, which an order earns only beyond. With `only_down`, prices never rise."""
        self._only_down = only_down
        self._counts, self._stock, self._buyers, self._alpha, self._worth = counts, stock, buyers, alpha, worth
        self._leader = self._sure = self._stride = self._next_untried = 0
        self._entries: dict[int, tuple[float, int]] = {}
        self._heap: list[tuple[float, int]] = []
        on_ladder: Container[int] = {price for price in tried if ladder[bisect_right(ladder, price) - 1] == price}
        self._untried = (price for price in reversed(ladder) if price not in on_ladder)
        for price in tried:
            if price in on_ladder:
                self._push(price)
        self._admit_untried()

    def _entry(self, price: int, more_offers: int = 0) -> tuple[float, int]:
        offers, orders = self._counts(price)
        offers += more_offers
        share = orders / offers if offers else 1.0
        spread = self._alpha / (offers + 1)
        items = self._buyers * (share + spread + sqrt(spread * share))
        return (self._worth - price) * (items if items < self._stock else self._stock), -price

    def _push(self, price: int) -> None:
        entry = self._entries[price] = self._entry(price)
        heappush(self._heap, entry)

    def _admit_untried(self) -> None:
        self._next_untried = next(self._untried, 0)
        if self._next_untried:
            self._push(self._next_untried)

    def best_price(self) -> int:
        if self._sure:
            self._sure -= 1
            return self._leader
        heap, leader = self._heap, self._leader
        if leader:
            # An index falls with each offer, so one that leads after many more offers leads until then.
            while heap and self._entry(leader, self._stride) > heap[0]:
                if not self._stride:
                    self._push(leader)
                    break
                self._stride //= 2
            else:
                self._sure, self._stride = self._stride, min(2 * self._stride + 1, 255)
                return leader
        while self._entries.get(-heap[0][1]) is not heap[0]:  # outdated by an order
            heappop(heap)
        self._leader = price = -heappop(heap)[1]
        del self._entries[price]
        if self._only_down:
            self._entries = {lower: entry for lower, entry in self._entries.items() if lower < price}
            self._heap = sorted(self._entries.values())
        if price == self._next_untried:
            self._admit_untried()
        return price

    def recount(self, price: int) -> None:
        """The price's orders have changed."""
        self._sure = 0
        if price in self._entries:
            self._push(price)
            if len(self._heap) > 2 * len(self._entries) + 8:
                self._heap = list(self._entries.values())
                heapify(self._heap)
