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
from sellthrough.demand.observations import OBSERVATIONS
from sellthrough.policies.adaptive.memory import MEMORY, Memory, from_prior
from sellthrough.policies.learning import LearningPolicy
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.terms import Terms
from sellthrough.sale.terms.prior import PRIOR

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
    own_terms = (PRIOR,)
    saved_states = (OBSERVATIONS, MEMORY)

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        terms = ledger.terms
        self._memory = MEMORY.of(ledger) or Memory(_scrambled(terms.seed + 1), from_prior(PRIOR.of(terms) or ()))
        MEMORY.put(ledger, self._memory)

    def before_update(self, terms: Terms) -> None:
        super().before_update(terms)
        if (terms.policy, terms.seed) != (self.name, self.ledger.terms.seed):
            MEMORY.put(self.ledger, None)

    def choose_price(self) -> int:
        self.plan_if_due()
        memory = self._memory
        memory.random = state = (memory.random * 6364136223846793005 + 1442695040888963407) & _MASK  # Knuth's MMIX
        if state < memory.low_chance * 2.0**64:
            self.probability = memory.low_chance
            return memory.low
        self.probability = 1 - memory.low_chance
        return memory.high

    def plan(self, evidence: Evidence) -> None:
        from sellthrough.policies.adaptive import planning  # with numpy, which only plans need

        memory, terms = self._memory, self.ledger.terms
        sold_earlier = [price for price, _, sales in PRIOR.of(terms) or () if sales]
        evidence.lowest_price = min([evidence.lowest_price, *sold_earlier])
        if terms.usual_price is None:
            memory.absorb(evidence)
            plan = planning.plan_on_free_curve(terms, evidence, memory.faded)
        else:
            memory.absorb(evidence, SMOOTH_FADING)
            visitors_at_price = self._visitors_at_next_price(evidence)
            plan = planning.plan_on_smooth_curves(terms, evidence, memory.faded, visitors_at_price)
        limit = self.take_price_limit()
        follows_earlier_sale = sold_earlier and terms.price_interval_ms is None
        if not (self.has_had_a_buyer() or follows_earlier_sale):  # a mix of two prices would go up and down
            price = min(plan.low if plan.low_chance > 0.5 else plan.high, limit or terms.max_price)
            plan = planning.Plan(price, price, 1.0, plan.rates)
        memory.high, memory.low = plan.high, plan.low
        # A coarse chance is exact in a float, and hides last-digit differences between machines' arithmetic.
        memory.low_chance = round(plan.low_chance * 2**_DRAW_BITS) / 2**_DRAW_BITS
        memory.expected = {price: (round(mean, 5), round(spread, 5)) for price, (mean, spread) in plan.rates.items()}

    def _visitors_at_next_price(self, evidence: Evidence) -> float:
        """Under `price_interval`, a price may have to serve far more visitors than a plan would."""
        interval_ms, cohorts = self.ledger.terms.price_interval_ms, self.observations.cohorts
        if interval_ms is None or not cohorts:
            return evidence.visitors_until_next_plan
        pace = cohorts[-1].size / (1 + cohorts[-1].until_ms - cohorts[-1].from_ms)
        return max(evidence.visitors_until_next_plan, pace * interval_ms)
