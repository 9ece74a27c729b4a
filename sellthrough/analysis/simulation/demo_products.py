"""The three products of the demo: each one's real market, and what its seller believes."""

from dataclasses import dataclass
from typing import Any

from sellthrough.analysis.simulation.benchmarks import best_fixed_price
from sellthrough.analysis.simulation.demand import Demand
from sellthrough.analysis.simulation.habits import Habits
from sellthrough.analysis.simulation.study import Scenario
from sellthrough.sale.money import decimals
from sellthrough.sale.terms.reading import opening_terms

VISITORS_COME_FOR_S = 20
SALE_LASTS_S = VISITORS_COME_FOR_S + 1  # so that the last of them can pay
# Days pass in seconds here, so buyers pay, and offers and carts run out, that much sooner.
_PAYS_IN_S = 0.15
_TIMES = {"offer_ttl": 15, "cart_ttl": 3}


@dataclass(frozen=True)
class DemoProduct:
    """`terms` are all that the agent is told, beside the usual price and the end."""

    distribution: str
    highest_value: int
    visitors: int
    conversion: float
    habits: Habits
    usual_over_best: float  # the seller's usual price, over the best fixed one
    terms: dict[str, Any]

    def sale(self, values: Demand | None = None) -> tuple[Scenario, dict[str, Any]]:
        """Its visitors, and the terms to open it with. `values`, in dollars, replace its own distribution."""
        demand = (values or Demand.named(self.distribution, self.highest_value)).wanted_by(self.conversion)
        terms = self.terms | _TIMES | ({"currency": "USD", "price_step": None} if values else {})
        rate, shape = self.visitors / VISITORS_COME_FOR_S, self.terms.get("traffic", "steady")
        scenario = Scenario(demand, self.visitors, rate, _PAYS_IN_S, self.habits, shape)
        return scenario, terms | {"usual_price": self._usual_price(demand, terms)}

    def _usual_price(self, demand: Demand, given: dict[str, Any]) -> str:
        """A guess of two digits, which misses the best fixed price by about as much whatever the demand."""
        terms = opening_terms(given | {"max_price": demand.ceiling})
        best, _ = best_fixed_price(demand, terms, round(self.visitors * self.habits.items_paid_for))
        guess = float(f"{best * self.usual_over_best:.2g}")
        return f"{guess:.{decimals(terms.currency)}f}"


PRODUCTS = {
    "concert": DemoProduct(
        distribution="normal",
        highest_value=200,
        visitors=3_000,
        conversion=0.3,
        habits=Habits(carts=True, abandon=0.2, order_sizes=(0.35, 0.45, 0.1, 0.1)),
        usual_over_best=0.75,
        terms={"stock": 400, "buyers": 2_500, "traffic": "launch", "policy": "adaptive"},
    ),
    "sneakers": DemoProduct(
        distribution="lognormal",
        highest_value=400,
        visitors=5_000,
        conversion=0.08,
        habits=Habits(carts=True, abandon=0.3),
        usual_over_best=1.15,
        terms={"stock": 80, "buyers": 6_000, "currency": "EUR"},
    ),
    "rail-pass": DemoProduct(
        distribution="uniform",
        highest_value=30_000,
        visitors=4_000,
        conversion=0.12,
        habits=Habits(),
        usual_over_best=0.8,
        terms={"stock": 150, "buyers": 3_500, "currency": "JPY", "price_step": 100},
    ),
}
