"""Several policies on the same buyers, many times over, beside what knowing the demand would earn."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist, fmean, stdev
from typing import Any

import numpy as np
from msgspec.structs import replace

from sellthrough.analysis.simulation.benchmarks import best_fixed_price, clairvoyant, optimal_auction
from sellthrough.analysis.simulation.demand import Demand
from sellthrough.analysis.simulation.selling import Buyers, Outcome, sell
from sellthrough.policies.fixed import PRICE
from sellthrough.sale.money import decimals
from sellthrough.sale.term_rules import opening_terms
from sellthrough.sale.terms import Terms


def terms_by_policy(given: Mapping[str, object], policies: Sequence[str]) -> dict[str, Terms]:
    """`price` applies to the policy fixed alone."""
    found = [
        opening_terms({**given, "policy": name, "price": given.get("price") if name.lower() == "fixed" else None})
        for name in policies
    ]
    return {terms.policy: terms for terms in found}


def mean_and_margin(samples: Sequence[float]) -> tuple[float, float]:
    """The mean, and half the width of its 95% confidence interval. Student's t is by Cornish and Fisher's series."""
    z, free = NormalDist().inv_cdf(0.975), len(samples) - 1
    series = z + (z**3 + z) / (4 * free) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * free**2)
    return fmean(samples), {1: 12.706, 2: 4.303, 3: 3.182}.get(free, series) * stdev(samples) / math.sqrt(free + 1)


@dataclass(frozen=True)
class Scenario:
    demand: Demand
    arrivals: int
    rate: float  # arrivals a second
    delay_s: float  # the mean time to pay

    def buyers(self, rng: np.random.Generator) -> Buyers:
        # Given their number, the arrivals of a steady stream fall uniformly over its length.
        times_s = np.sort(rng.uniform(0, self.arrivals / self.rate, self.arrivals))
        values = self.demand.draw(rng, self.arrivals)
        return Buyers(times_s, values, rng.exponential(self.delay_s, self.arrivals) if self.delay_s else None)


def study(
    scenario: Scenario, policies: Mapping[str, Terms], runs: int, on_run: Callable[[], None] = lambda: None
) -> tuple[dict[str, Any], dict[str, Outcome]]:
    """The figures, as `--json` prints them, and each policy's first run."""
    terms = next(iter(policies.values()))
    places = decimals(terms.currency)
    price, fixed_revenue = best_fixed_price(scenario.demand, terms, scenario.arrivals)
    if "fixed" in policies and PRICE.of(policies["fixed"]) is None:
        policies = {**policies, "fixed": replace(policies["fixed"], price=round(price * 10**places))}
    best = clairvoyant(scenario.demand, terms, scenario.arrivals)
    examples: dict[str, Outcome] = {}
    found: dict[str, list[tuple[float, int]]] = {name: [] for name in policies}
    for run in range(runs):
        buyers = scenario.buyers(np.random.default_rng([terms.seed, run]))
        for name, own in policies.items():
            outcome = sell(replace(own, seed=own.seed + run), buyers)
            examples.setdefault(name, outcome)
            found[name].append((outcome.revenue, outcome.ledger.sold))
            on_run()

    def row(name: str) -> dict[str, Any]:
        mean, margin = mean_and_margin([revenue for revenue, _ in found[name]])
        return {
            "policy": name,
            "revenue": round(mean, places),
            "low": round(max(0, mean - margin), places),
            "high": round(mean + margin, places),
            "sold": round(fmean(sold for _, sold in found[name]), 1),
            "share_of_clairvoyant": round(mean / best, 4) if best else None,
        }

    return {
        "demand": scenario.demand.name,
        "currency": terms.currency,
        "stock": terms.stock,
        "arrivals": scenario.arrivals,
        "runs": runs,
        "confidence": 0.95,
        "policies": [row(name) for name in policies],
        "benchmarks": {
            "best_fixed_price": price,
            "best_fixed_revenue": round(fixed_revenue, places),
            "clairvoyant_revenue": None if best is None else round(best, places),
            "optimal_auction_revenue": round(optimal_auction(scenario.demand, terms, scenario.arrivals), places),
        },
    }, examples
