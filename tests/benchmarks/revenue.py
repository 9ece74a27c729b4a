"""Revenue as a share of the clairvoyant's, averaged over the named distributions."""

import numpy as np
from msgspec.structs import replace

from sellthrough.analysis.simulation.benchmarks import best_fixed_price, clairvoyant
from sellthrough.analysis.simulation.demand import DISTRIBUTIONS, Demand
from sellthrough.analysis.simulation.selling import sell
from sellthrough.analysis.simulation.study import Scenario
from sellthrough.sale.terms.reading import opening_terms

DEMANDS = [Demand.named(name, 100) for name in DISTRIBUTIONS]
POLICIES = ("adaptive", "capped-ucb")


def shares(policy, buyers, stock, runs, delay_s=0, change=lambda _: None, best=clairvoyant, told=None):
    terms = opening_terms({"stock": stock, "buyers": buyers, "max_price": 100, "policy": policy, "offer_ttl": 1e4})
    by_demand = []
    for demand in DEMANDS:
        revenues = []
        for run in range(runs):
            crowd = Scenario(demand, buyers, 1, delay_s).buyers(np.random.default_rng(run))
            change(crowd)
            revenues.append(sell(replace(terms, seed=run, **told or {}), crowd).revenue)
        by_demand.append(np.mean(revenues) / best(demand, terms, buyers))
    return f"{np.mean(by_demand):.3f} (worst {min(by_demand):.3f})"


def shifted(policy, factor):
    def change(crowd):
        crowd.values[5_000:] *= factor

    def best(demand, terms, buyers):
        """It does not foresee the change, so the first half goes as half of an unchanged sale."""
        rate = demand.sale_rate(np.array([best_fixed_price(demand, replace(terms, stock=buyers), buyers)[0]]))[0]
        rest = replace(terms, stock=terms.stock - round(min(terms.stock, buyers * rate) / 2))
        return clairvoyant(demand, terms, buyers) / 2 + clairvoyant(
            Demand("", factor * demand.values), rest, buyers // 2
        )

    return shares(policy, 10_000, 1_000, 8, change=change, best=best)


def spike(crowd):
    """Half of the buyers come in the first 5% of the time."""
    end = len(crowd.times_s)
    crowd.times_s[:] = np.interp(crowd.times_s, [0, end / 2, end], [0, end / 20, end])


def main():
    def row(name, measure):
        print(f"| {name} | {' | '.join(measure(policy) for policy in POLICIES)} |", flush=True)

    for buyers, stock, runs in ((200, 20, 60), (2_000, 200, 20), (10_000, 1_000, 8), (5_000, 2_500, 8)):
        row(f"{buyers:,} buyers, {stock:,} items", lambda policy, size=(buyers, stock, runs): shares(policy, *size))
    row("10,000 and 1,000, paying after 200 more arrivals", lambda policy: shares(policy, 10_000, 1_000, 8, 200))
    for factor in (1.3, 0.7):
        row(f"values × {factor} halfway", lambda policy, factor=factor: shifted(policy, factor))
    for traffic, change in (("steady", lambda _: None), ("launch spike", spike)):
        for guess in (2_000, 6_000, 667, None):
            told = {"buyers": guess, "ends_at_ms": 2_000_000}
            row(
                f"ends_at, {traffic}, guess {guess}",
                lambda p, c=change, t=told: shares(p, 2_000, 200, 20, 0, c, told=t),
            )


if __name__ == "__main__":
    main()
