"""Prices for the stock and the buyers that remain, on one demand curve learned from all prices together.

Now and then it plans: it takes in the evidence (`memory`), infers the demand, and picks two prices to mix
(`planning`). Between plans, an arrival costs one seeded draw.

>>> from sellthrough import Pricer
>>> pricer = Pricer(stock=100, buyers=1000, max_price=300, policy="adaptive")
>>> for buyer in range(500):  # everybody would pay 120
...     price = pricer.offer(buyer, now=buyer).price
...     _ = pricer.buy(buyer) if price <= 120 else pricer.decline(buyer)
>>> max(pricer.summary()["prices"], key=lambda row: row["sales"])["price"]
'120.00'
"""

from sellthrough.demand.evidence import Evidence
from sellthrough.demand.forecast import TRAFFIC
from sellthrough.demand.observations import OBSERVATIONS
from sellthrough.policies.adaptive.memory import MEMORY, Memory, from_prior
from sellthrough.policies.capped_ucb.ladder import GRID
from sellthrough.policies.learning import LearningPolicy, has_had_a_buyer
from sellthrough.sale.policy import SaleView
from sellthrough.sale.terms import Terms

_MASK = 2**64 - 1
_DRAW_BITS = 10
SMOOTH_FADING = 0.1  # smooth curves never dismiss a price, so their evidence need fade only for drifting demand


def _scrambled(seed: int) -> int:
    """SplitMix64's finaliser, so that neighbouring seeds give unrelated draws."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        seed = (seed ^ seed >> shift) * factor & _MASK
    return seed ^ seed >> 31


class Adaptive(LearningPolicy):
    name = "adaptive"
    revision = 3
    slots = (TRAFFIC, OBSERVATIONS, MEMORY, GRID)  # the grid is only kept, for CappedUCB to go on from

    def start(self, sale: SaleView, terms_before: Terms | None) -> None:
        super().start(sale, terms_before)
        terms = sale.terms
        memory = None if terms_before and terms_before.seed != terms.seed else MEMORY.open(self.saved)
        self._memory = memory or MEMORY.put(
            self.saved, Memory(_scrambled(terms.seed + 1), from_prior(terms.prior or ()))
        )

    def choose_price(self, sale: SaleView) -> int:
        if sale.buyers_seen >= self.observations.next_plan_at:
            self.plan_anew(sale)
        memory = self._memory
        memory.random = state = (memory.random * 6364136223846793005 + 1442695040888963407) & _MASK  # Knuth's MMIX
        if state < memory.low_chance * 2.0**64:
            self.probability = memory.low_chance
            return memory.low
        self.probability = 1 - memory.low_chance
        return memory.high

    def plan(self, sale: SaleView, evidence: Evidence) -> None:
        from sellthrough.policies.adaptive import planning  # with numpy, which only plans need

        memory, terms = self._memory, sale.terms
        sold_earlier = [price for price, _, orders in terms.prior or () if orders]
        evidence.lowest_price = min([evidence.lowest_price, *sold_earlier])
        if terms.usual_price is None:
            memory.absorb(evidence)
            plan = planning.plan_on_free_curve(terms, evidence, memory.faded)
        else:
            memory.absorb(evidence, SMOOTH_FADING)
            visitors_at_price = self._visitors_at_next_price(terms, evidence)
            plan = planning.plan_on_smooth_curves(terms, evidence, memory.faded, visitors_at_price)
        limit = self.take_price_limit(sale)
        follows_earlier_sale = sold_earlier and terms.price_interval_ms is None
        if not (has_had_a_buyer(sale) or follows_earlier_sale):  # a mix of two prices would go up and down
            price = min(plan.low if plan.low_chance > 0.5 else plan.high, limit or terms.max_price)
            plan = planning.Plan(price, price, 1.0, plan.rates)
        memory.high, memory.low = plan.high, plan.low
        # A coarse chance is exact in a float, and hides last-digit differences between machines' arithmetic.
        memory.low_chance = round(plan.low_chance * 2**_DRAW_BITS) / 2**_DRAW_BITS
        memory.expected = {price: (round(mean, 5), round(spread, 5)) for price, (mean, spread) in plan.rates.items()}

    def _visitors_at_next_price(self, terms: Terms, evidence: Evidence) -> float:
        """Under `price_interval`, a price may have to serve far more visitors than a plan would."""
        interval_ms, cohorts = terms.price_interval_ms, self.observations.cohorts
        if interval_ms is None or not cohorts:
            return evidence.visitors_until_next_plan
        pace = sum(cohorts[-1].offers.values()) / (1 + cohorts[-1].until_ms - cohorts[-1].from_ms)
        return max(evidence.visitors_until_next_plan, pace * interval_ms)
