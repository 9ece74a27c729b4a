"""Several policies on the same buyers, many times over, beside what knowing the demand would earn."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean, stdev
from typing import Any

import numpy as np
from msgspec.structs import replace

from sellthrough.analysis.simulation.benchmarks import best_fixed_price, clairvoyant, optimal_auction
from sellthrough.analysis.simulation.demand import Demand
from sellthrough.analysis.simulation.selling import Buyers, Outcome, sell
from sellthrough.policies import POLICIES
from sellthrough.policies.fixed import PRICE
from sellthrough.sale import fields
from sellthrough.sale.money import decimals
from sellthrough.sale.term_rules import applies_to, opening_terms
from sellthrough.sale.terms import Terms


def terms_by_policy(given: Mapping[str, object], policies: Sequence[str]) -> dict[str, Terms]:
    """A term that belongs to one policy, such as `price`, is given to that policy alone."""
    names = [fields.choice("policy", name, tuple(POLICIES)) for name in policies]
    return {
        name: opening_terms({term: value for term, value in given.items() if applies_to(name, term)} | {"policy": name})
        for name in names
    }


def mean_and_margin(samples: Sequence[float]) -> tuple[float, float]:
    """The mean, and half the width of its 95% confidence interval by Student's t."""
    from scipy.special import stdtrit  # loaded on use, to keep the start of other commands quick

    quantile = float(stdtrit(len(samples) - 1, 0.975))
    return fmean(samples), quantile * stdev(samples) / math.sqrt(len(samples))


@dataclass(frozen=True)
class Scenario:
    """How many simulated buyers come, how fast, and what they would pay."""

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
    clairvoyant_revenue = clairvoyant(scenario.demand, terms, scenario.arrivals)
    examples: dict[str, Outcome] = {}
    results: dict[str, list[tuple[float, int]]] = {name: [] for name in policies}
    for run in range(runs):
        buyers = scenario.buyers(np.random.default_rng([terms.seed, run]))
        for name, policy_terms in policies.items():
            outcome = sell(replace(policy_terms, seed=policy_terms.seed + run), buyers)
            examples.setdefault(name, outcome)
            results[name].append((outcome.revenue, outcome.ledger.sold))
            on_run()

    def row(name: str) -> dict[str, Any]:
        mean, margin = mean_and_margin([revenue for revenue, _ in results[name]])
        return {
            "policy": name,
            "revenue": round(mean, places),
            "low": round(max(0, mean - margin), places),
            "high": round(mean + margin, places),
            "sold": round(fmean(sold for _, sold in results[name]), 1),
            "share_of_clairvoyant": round(mean / clairvoyant_revenue, 4) if clairvoyant_revenue else None,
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
            "clairvoyant_revenue": None if clairvoyant_revenue is None else round(clairvoyant_revenue, places),
            "optimal_auction_revenue": round(optimal_auction(scenario.demand, terms, scenario.arrivals), places),
        },
    }, examples
