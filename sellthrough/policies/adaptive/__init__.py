"""Prices for the stock and the buyers that remain, on one demand curve learned from all prices together.

Now and then it plans: it updates the evidence (`evidence`), infers the curve (`curve`), and picks two prices
whose mix would just sell the rest of the stock to the rest of the buyers (`planning`). Between plans, an
arrival costs one seeded draw.

>>> from sellthrough import Pricer
>>> pricer = Pricer(stock=100, buyers=1000, max_price=300, policy="adaptive")
>>> for buyer in range(500):  # everybody would pay 120
...     price = pricer.offer(buyer, now=buyer).price
...     _ = pricer.buy(buyer) if price <= 120 else pricer.decline(buyer)
>>> max(pricer.summary()["prices"], key=lambda row: row["sales"])["price"]
'120.00'
"""

from sellthrough.policies.adaptive import evidence
from sellthrough.policies.adaptive.curve import infer
from sellthrough.policies.adaptive.memory import MEMORY, Evidence, Memory
from sellthrough.policies.adaptive.planning import best_mix, offers_until_next_plan
from sellthrough.policies.adaptive.prior import PRIOR
from sellthrough.policies.adaptive.rungs import rungs_for
from sellthrough.policies.base import Policy
from sellthrough.sale.forecast import buyers_left
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.offers import OfferState
from sellthrough.sale.terms import Terms

_MASK = 2**64 - 1
_DRAW_BITS = 10
LOOK_AHEAD = 36  # cells below the lowest price tried, about a factor of 2.5


def _scrambled(seed: int) -> int:
    """SplitMix64's finaliser, so that neighbouring seeds give unrelated draws."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        seed = (seed ^ seed >> shift) * factor & _MASK
    return seed ^ seed >> 31


class Adaptive(Policy):
    """Learns one demand curve from all prices, and mixes two prices to sell the stock to the buyers left."""

    name = "adaptive"
    own_terms = (PRIOR,)
    saved_states = (MEMORY,)
    reads_clock = True

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        self._memory = MEMORY.of(ledger) or Memory(_scrambled(ledger.terms.seed + 1), evidence.inherited(ledger))
        MEMORY.put(ledger, self._memory)

    def before_update(self, terms: Terms) -> None:
        if (terms.policy, terms.seed) != (self.name, self.ledger.terms.seed):
            MEMORY.put(self.ledger, None)

    def on_new_outlook(self) -> None:
        self._memory.offers_left = 0

    def choose_price(self) -> int:
        memory = self._memory
        if memory.offers_left <= 0:
            self._plan()
        memory.offers_left -= 1
        memory.random = state = (memory.random * 6364136223846793005 + 1442695040888963407) & _MASK  # Knuth's MMIX
        if state < memory.low_chance * 2.0**64:
            price, self.probability = memory.low, memory.low_chance
        else:
            price, self.probability = memory.high, 1 - memory.low_chance
        memory.evidence[price].new_offers += 1
        return price

    def on_answer(self, offer: OfferState, wanted: bool, at_ms: int) -> None:
        memory = self._memory
        at_price = memory.evidence.setdefault(offer.price, Evidence())
        at_price.unanswered -= 1
        if wanted:
            at_price.new_sales += 1
            if offer.asked_ms is not None:
                memory.waits += 1
                memory.waited_ms += min(max(0, at_ms - offer.asked_ms), self.ledger.terms.offer_ttl_ms)
            memory.sales_left -= 1
            if memory.sales_left <= 0:
                memory.offers_left = 0

    def _plan(self) -> None:
        ledger, memory = self.ledger, self._memory
        rungs, buyers = rungs_for(ledger.terms), buyers_left(ledger)
        in_all = ledger.seen + buyers
        evidence.absorb(ledger, memory, in_all)

        cells = {price: cell for price in memory.evidence if 0 <= (cell := rungs.cell(price)) < len(rungs.prices)}
        width = len(rungs.prices) if ledger.terms.prices else max(cells.values(), default=0) + LOOK_AHEAD
        seen = tuple(
            (cell, memory.evidence[price].offers, memory.evidence[price].sales) for price, cell in cells.items()
        )
        means, spreads = infer(rungs.roundness[:width], tuple(sorted(seen)), ledger.terms.stock / in_all)

        coming = sum(memory.evidence[price].pending * means[cell] for price, cell in cells.items())
        stock = max(0.0, ledger.remaining - coming)
        high, low, chance = best_mix(rungs.prices[:width], means, spreads, stock, buyers, buyers / in_all)
        # A coarse chance is exact in a float, and hides last-digit differences between machines' arithmetic.
        memory.high, memory.low = rungs.prices[high], rungs.prices[low]
        memory.low_chance = round(chance * 2**_DRAW_BITS) / 2**_DRAW_BITS
        for cell in (high, low):
            memory.evidence.setdefault(rungs.prices[cell], Evidence())
        memory.expected = {
            rungs.prices[cell]: (round(means[cell], 5), round(spreads[cell], 5)) for cell in (high, low)
        } | {p: (round(means[c], 5), round(spreads[c], 5)) for p, c in cells.items() if memory.evidence[p].pending}
        memory.offers_left = offers_until_next_plan(ledger.seen, buyers)
        memory.sales_left = max(1, int(min(0.1 * ledger.remaining, 2 + 0.3 * ledger.sold)))
