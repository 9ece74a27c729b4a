"""CappedUCB, from Babaioff, Dughmi, Kleinberg and Slivkins, "Dynamic Pricing with Limited Supply" (EC 2012).

Offer the price that could earn most if it were kept for the whole sale. With k items and n buyers:

    I(p) = p · min(k, n · (S(p) + r(p)))        r(p) = α/(N(p)+1) + sqrt(α·S(p)/(N(p)+1))

N(p) counts the offers at p, and S(p) is the share of them that sold (1 while there are none). Ties go
to the higher price.

>>> from sellthrough import Pricer
>>> pricer = Pricer(stock=10, buyers=100, max_price=50, prices=[20, 50])
>>> [str(pricer.offer(buyer, now=0).price) for buyer in range(14)][-2:]  # nobody pays 50
['50.00', '20.00']
"""

from bisect import bisect_right
from heapq import heapify, heappop, heappush
from itertools import filterfalse
from math import cbrt, log, sqrt

from sellthrough.policies.base import Policy
from sellthrough.policies.capped_ucb.ladder import DELTA, GRID, grid_for, ladder
from sellthrough.sale import term_kinds
from sellthrough.sale.forecast import buyers_in_all
from sellthrough.sale.ledger import Ledger, Tally
from sellthrough.sale.offers import OfferState
from sellthrough.sale.terms import Term

ALPHA = Term("alpha", term_kinds.real_number(0, 1_000), "CappedUCB's optimism.")


class CappedUCB(Policy):
    """CappedUCB with constants tuned for sales of realistic size."""

    name = "capped-ucb"
    own_terms = (DELTA, ALPHA)
    saved_states = (GRID,)
    full_ladder = True

    @staticmethod
    def default_delta(stock: int, buyers: int) -> float:
        return max(0.015, 0.07 / cbrt(stock))

    def default_alpha(self, stock: int, buyers: int) -> float:
        """Each rung tried costs about α/k of the buyers, so more stock or fewer rungs afford more optimism."""
        step = log(self.ladder[-1] / self.ladder[-2]) if len(self.ladder) > 1 else 0
        coarseness = max(1, step / self.default_delta(stock, buyers))
        return min(0.12, coarseness * min(0.03, 0.003 * cbrt(stock))) * log(buyers)

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        self.on_new_outlook()

    def on_new_outlook(self) -> None:
        ledger, terms = self.ledger, self.ledger.terms
        buyers = ledger.forecast or buyers_in_all(ledger)
        size = max(1, terms.stock), max(2, buyers)
        self._stock, self._buyers = float(terms.stock), float(buyers)
        delta, alpha = DELTA.of(terms), ALPHA.of(terms)
        full = self.full_ladder and delta is None
        grid = grid_for(GRID.of(ledger), terms, delta or self.default_delta(*size), full)
        GRID.put(ledger, grid)
        self.ladder = ladder(terms, grid, full)
        self.alpha = self.default_alpha(*size) if alpha is None else alpha
        # An event changes one price's index, so the indexes sit in a heap, negated to put the best on
        # top. Among untried prices the highest always leads, so the others wait outside the heap.
        # So does the price last offered, the leader, which is sure of the next few offers without a look.
        self._leader, self._tally, self._sure, self._stride = 0, Tally(), 0, 0
        self._untried = filterfalse(ledger.tallies.__contains__, reversed(self.ladder))
        self._entries: dict[int, tuple[float, int]] = {}
        self._heap: list[tuple[float, int]] = []
        for price, tally in ledger.tallies.items():
            if self.ladder[bisect_right(self.ladder, price) - 1] == price:
                self._push(price, tally.offers, tally.sales)
        self._admit_untried()

    def _entry(self, price: int, offers: int, sales: int) -> tuple[float, int]:
        share = sales / offers if offers else 1.0
        spread = self.alpha / (offers + 1)
        items = self._buyers * (share + spread + sqrt(spread * share))
        return -price * (items if items < self._stock else self._stock), -price

    def _push(self, price: int, offers: int, sales: int) -> None:
        entry = self._entries[price] = self._entry(price, offers, sales)
        heappush(self._heap, entry)

    def _admit_untried(self) -> None:
        if price := next(self._untried, None):
            self._push(price, 0, 0)

    def choose_price(self) -> int:
        if self._sure:
            self._sure -= 1
            return self._leader
        heap, leader = self._heap, self._leader
        if leader:
            tally = self._tally
            # An index falls with each offer, so one that leads after many more offers leads until then.
            while heap and self._entry(leader, tally.offers + self._stride, tally.sales) > heap[0]:
                if not self._stride:
                    self._push(leader, tally.offers, tally.sales)
                    break
                self._stride //= 2
            else:
                self._sure, self._stride = self._stride + 1, min(2 * self._stride + 1, 255)
                return self.choose_price()
        while self._entries.get(-heap[0][1]) is not heap[0]:  # outdated by a sale
            heappop(heap)
        self._leader = price = -heappop(heap)[1]
        del self._entries[price]
        self._tally = self.ledger.tally_at(price)
        if not self._tally.offers:
            self._admit_untried()
        return price

    def on_answer(self, offer: OfferState, wanted: bool, at_ms: int) -> None:
        """A sale raises its price's index. That only lengthens the leader's lead, but may end another's wait."""
        if wanted and offer.price in self._entries:
            tally = self.ledger.tallies[offer.price]
            self._push(offer.price, tally.offers, tally.sales)
            self._sure = 0
            if len(self._heap) > 2 * len(self._entries) + 8:
                self._heap = list(self._entries.values())
                heapify(self._heap)


class PaperCappedUCB(CappedUCB):
    """CappedUCB with the constants and the ladder of the proof. Its δ reaches 1 for small stocks, so it is capped."""

    name = "capped-ucb-paper"
    full_ladder = False

    @staticmethod
    def default_delta(stock: int, buyers: int) -> float:
        return min(0.5, max(0.005, cbrt(log(buyers) ** 2 / stock)))

    def default_alpha(self, stock: int, buyers: int) -> float:
        return log(buyers)
