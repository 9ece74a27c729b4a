"""Before a sale opens: its terms against the usual price, on simulated visitors.

Nobody knows the demand yet, so three crowds are tried: one for which the usual price is about the best, one that would
pay less, and one that would pay more.
"""

from collections import Counter
from dataclasses import dataclass
from statistics import NormalDist, fmean

import numpy as np
from msgspec.structs import replace

from sellthrough.analysis.simulation.demand import Demand
from sellthrough.analysis.simulation.selling import at_usual_price, price_range, sell
from sellthrough.analysis.simulation.study import Scenario, mean_and_margin
from sellthrough.sale.money import minor_per_major
from sellthrough.sale.terms import Terms

CROWDS = {"Buyers would pay 20% less": 0.8, "Your usual price is about right": 1, "Buyers would pay 20% more": 1.2}
SPREAD = 0.35  # of the log of what buyers would pay
SHARE_WHO_PAY_BEST_PRICE = 0.75  # of those who want the item, on such a curve, where stock is no limit
MOST_VISITORS = 20_000  # a larger sale is scaled down to this
VISITORS_PER_CROWD = 80_000  # over all its runs; it bounds the time
FEWEST_RUNS, MOST_RUNS = 4, 20
LENGTH_WITHOUT_AN_END_S = 86_400
LONGEST_TIME_TO_PAY_S = 60


@dataclass(frozen=True)
class CrowdResult:
    """Means over the runs, in minor units and at the sale's own size."""

    name: str
    usual_revenue: int
    revenue: int
    gain: int
    margin: int  # of the gain's 95% interval
    share_sold: float
    prices: dict[str, int] | None  # the lowest, average and highest charged


@dataclass(frozen=True)
class Preview:
    crowds: list[CrowdResult]
    runs: int
    visitors: int  # in each run
    length_s: float
    share_who_order: float  # at the usual price, where that is about right


def why_no_preview(terms: Terms) -> str | None:
    if terms.usual_price is None:
        return "Give a usual price to see how these terms compare with it."
    if terms.buyers is None:
        return "Give the visitors expected, even as a guess, to see how these terms compare with your usual price."
    if terms.stock * MOST_VISITORS < terms.buyers:
        return "There are too many visitors for each item to simulate here."
    return None


def preview(terms: Terms, now_ms: int) -> Preview:
    assert terms.buyers and terms.usual_price
    visitors = min(terms.buyers, MOST_VISITORS)
    stock = max(1, round(terms.stock * visitors / terms.buyers))
    length_ms = terms.ends_at_ms and max(1_000, terms.ends_at_ms - max(now_ms, terms.starts_at_ms or 0))
    length_s = length_ms / 1000 if length_ms else LENGTH_WITHOUT_AN_END_S
    scaled = replace(terms, stock=stock, buyers=visitors, starts_at_ms=None, ends_at_ms=length_ms)
    runs = min(MOST_RUNS, max(FEWEST_RUNS, VISITORS_PER_CROWD // visitors))

    # So many want the item that the usual price just sells the stock, or all do, where that is still too few.
    share_who_pay = min(SHARE_WHO_PAY_BEST_PRICE, max(0.5, stock / visitors))
    conversion = min(1, stock / visitors / share_who_pay)
    deviations = np.array([NormalDist().inv_cdf(rank / 1_000) for rank in range(1, 1_000)])
    values = np.exp(SPREAD * (deviations + NormalDist().inv_cdf(share_who_pay)))
    values *= terms.usual_price / minor_per_major(terms.currency)
    delay_s = min(LONGEST_TIME_TO_PAY_S, terms.offer_ttl_ms / 5_000, length_s / 100)

    crowds = []
    for name, factor in CROWDS.items():
        demand = Demand(name, values * factor, conversion)
        scenario = Scenario(demand, visitors, visitors / length_s, delay_s, shape=terms.traffic)
        crowds.append(_sell_to(scenario, scaled, runs, terms.stock / stock))
    return Preview(crowds, runs, visitors, length_s, conversion * share_who_pay)


def _sell_to(scenario: Scenario, terms: Terms, runs: int, scale: float) -> CrowdResult:
    own, usual = [], []
    for run in range(runs):
        buyers = scenario.buyers(np.random.default_rng(run))
        own.append(sell(replace(terms, seed=run), buyers))
        usual.append(sell(at_usual_price(terms), buyers).ledger.revenue)
    gain, margin = mean_and_margin([sale.ledger.revenue - other for sale, other in zip(own, usual, strict=True)])
    items_by_price = sum((sale.items_by_price for sale in own), Counter[int]())
    usual_revenue, gain = round(scale * fmean(usual)), round(scale * gain)
    return CrowdResult(
        scenario.demand.name,
        usual_revenue,
        usual_revenue + gain,
        gain,
        round(scale * margin),
        items_by_price.total() / runs / terms.stock,
        price_range(items_by_price),
    )
