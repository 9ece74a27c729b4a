"""Several policies on the same buyers, many times over, beside what knowing the demand would earn."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean, stdev
from typing import Any

import numpy as np
from msgspec.structs import replace

from sellthrough.analysis.simulation.arrivals import arrival_times
from sellthrough.analysis.simulation.benchmarks import (
    MOST_PRICES_SEARCHED,
    allowed_prices,
    best_fixed_price,
    clairvoyant,
    optimal_auction,
    search_fixed_price,
)
from sellthrough.analysis.simulation.demand import Demand
from sellthrough.analysis.simulation.habits import Habits
from sellthrough.analysis.simulation.selling import Buyers, Outcome, at_usual_price, prices_charged, sell
from sellthrough.sale import fields
from sellthrough.sale.money import decimals
from sellthrough.sale.policy import POLICIES
from sellthrough.sale.terms import Terms
from sellthrough.sale.terms.reading import applies_to, opening_terms

USUAL = "usual price"  # stands among the policies' names while a study runs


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
    habits: Habits = field(default_factory=Habits)
    shape: str = "steady"

    def buyers(self, rng: np.random.Generator) -> Buyers:
        times_s = arrival_times(self.shape, self.arrivals, self.arrivals / self.rate, rng)
        values = self.demand.draw(rng, self.arrivals)
        waits_s = rng.exponential(self.delay_s, self.arrivals) if self.delay_s else None
        orders = None if self.habits == Habits() else self.habits.draw(rng, self.arrivals)
        return Buyers(times_s, values, waits_s, orders)

    def most_sales_run(self, policies: int, runs: int) -> int:
        """How often `study` may call `on_run`."""
        return runs * (policies + (0 if self.habits.all_pay_for_one else MOST_PRICES_SEARCHED))


def _buyers_of_run(scenario: Scenario, terms: Terms, run: int) -> Buyers:
    return scenario.buyers(np.random.default_rng([terms.seed, run]))


def _at_price(terms: Terms, price: float) -> Terms:
    return replace(terms, policy="fixed", price=round(price * 10 ** decimals(terms.currency)))


def _benchmarks(scenario: Scenario, terms: Terms, runs: int, on_run: Callable[[], None]) -> dict[str, Any]:
    """Exact where their model holds. Else the best fixed price on the study's own buyers, and no others."""
    demand, arrivals = scenario.demand, scenario.arrivals

    def revenue_at(price: float) -> float:
        revenues = []
        for run in range(runs):
            revenues.append(sell(_at_price(terms, price), _buyers_of_run(scenario, terms, run)).revenue)
            on_run()
        return fmean(revenues)

    def rounded(revenue: float | None) -> float | None:
        return None if revenue is None else round(revenue, decimals(terms.currency))

    is_exact = scenario.habits.all_pay_for_one
    if is_exact:
        price, revenue = best_fixed_price(demand, terms, arrivals)
    else:
        guess, _ = best_fixed_price(demand, terms, round(arrivals * scenario.habits.items_paid_for))
        price, revenue = search_fixed_price(allowed_prices(demand, terms), guess, revenue_at)
    return {
        "method": "exact" if is_exact else "simulated",
        "best_fixed_price": price,
        "best_fixed_revenue": rounded(revenue),
        "clairvoyant_revenue": rounded(clairvoyant(demand, terms, arrivals)) if is_exact else None,
        "optimal_auction_revenue": rounded(optimal_auction(demand, terms, arrivals)) if is_exact else None,
    }


def study(
    scenario: Scenario, policies: Mapping[str, Terms], runs: int, on_run: Callable[[], None] = lambda: None
) -> tuple[dict[str, Any], dict[str, Outcome]]:
    """The figures, as `--json` prints them, and each policy's first run."""
    terms = next(iter(policies.values()))
    places = decimals(terms.currency)
    benchmarks = _benchmarks(scenario, terms, runs, on_run)
    if "fixed" in policies and policies["fixed"].price is None:
        policies = {**policies, "fixed": _at_price(policies["fixed"], benchmarks["best_fixed_price"])}
    clairvoyant_revenue = benchmarks["clairvoyant_revenue"]
    sales = {**policies, USUAL: at_usual_price(terms)} if terms.usual_price else policies
    examples: dict[str, Outcome] = {}
    results: dict[str, list[tuple[float, int]]] = {name: [] for name in sales}
    items_by_price: dict[str, Counter[int]] = {name: Counter() for name in sales}
    for run in range(runs):
        buyers = _buyers_of_run(scenario, terms, run)
        for name, policy_terms in sales.items():
            outcome = sell(replace(policy_terms, seed=policy_terms.seed + run), buyers)
            examples.setdefault(name, outcome)
            results[name].append((outcome.revenue, outcome.ledger.sold))
            items_by_price[name].update(outcome.items_by_price)
            on_run()

    def row(name: str) -> dict[str, Any]:
        mean, margin = mean_and_margin([revenue for revenue, _ in results[name]])
        return {
            "revenue": round(mean, places),
            "low": round(max(0, mean - margin), places),
            "high": round(mean + margin, places),
            "sold": round(fmean(sold for _, sold in results[name]), 1),
            "share_of_clairvoyant": round(mean / clairvoyant_revenue, 4) if clairvoyant_revenue else None,
            "prices_charged": prices_charged(items_by_price[name], terms.currency),
        }

    def gain(name: str) -> dict[str, float] | None:
        """As a share of the usual price's revenue. Its interval is of the differences, run by run."""
        usual = [revenue for revenue, _ in results[USUAL]]
        if not (base := fmean(usual)):
            return None
        mean, margin = mean_and_margin(
            [(own - other) / base for (own, _), other in zip(results[name], usual, strict=True)]
        )
        return {"share": round(mean, 4), "low": round(mean - margin, 4), "high": round(mean + margin, 4)}

    figures: dict[str, Any] = {
        "demand": scenario.demand.name,
        "currency": terms.currency,
        "stock": terms.stock,
        "arrivals": scenario.arrivals,
        "conversion": scenario.demand.conversion,
        "traffic_shape": scenario.shape,
        "rate": scenario.rate,
        "runs": runs,
        "confidence": 0.95,
        "policies": [{"policy": name, **row(name)} for name in policies],
        "benchmarks": benchmarks,
    }
    if terms.usual_price:
        del examples[USUAL]
        figures["usual_price"] = {"price": terms.usual_price / 10**places, **row(USUAL)}
        for policy in figures["policies"]:
            policy["gain_over_usual"] = gain(policy["policy"])
    return figures, examples
