"""Which two prices to mix until the next plan: on smooth curves where there is a usual price, else on a free one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sellthrough.demand.evidence import Evidence
from sellthrough.demand.free_curve import infer
from sellthrough.demand.smooth_curves import likely_curves
from sellthrough.policies.adaptive.memory import Counts
from sellthrough.policies.adaptive.rungs import rungs_for
from sellthrough.policies.frontier import frontier
from sellthrough.sale.terms import Terms

OPTIMISM = 0.69  # standard deviations, with 50 items and all buyers to come
LOOK_AHEAD = 36  # cells below the lowest price tried, about a factor of 2.5
PROBING = 0.7  # how far to either side of the best price to offer, in spreads of what the best price may be
ORDERS_BEFORE_RAISING = 3  # until then, the usual price is the most to ask
ORDERS_BEFORE_PROBING = 5
OWN_ORDERS_WEIGHT = 200  # the orders at one price from which its own rate counts as much as the smooth curve's


class Plan(NamedTuple):
    high: int
    low: int
    low_chance: float
    rates: Counts  # the order rate and its spread, for each price whose answers are awaited


def _lowest_within_reach(allowed: Sequence[int], evidence: Evidence) -> int:
    """However far apart the allowed prices are, the next one down can be offered. They are given falling."""
    return next((price for price in allowed if 0 < price <= evidence.lowest_price), 0)


def plan_on_smooth_curves(terms: Terms, evidence: Evidence, counts: Counts, visitors_at_price: float) -> Plan:
    """Charge what earns most, over all likely curves and crowds, beyond what the items sold would be worth later."""
    assert terms.usual_price is not None
    allowed = [price for price in rungs_for(terms).prices if price]
    usual = terms.usual_price_on_grid or terms.usual_price
    if not terms.prices and usual not in allowed:
        allowed = sorted([*allowed, usual], reverse=True)
    lowest = _lowest_within_reach(allowed, evidence)
    prices = [price for price in allowed if price >= lowest]
    # Where most answers are still to come, the few that have come mean only as much as their delay is known.
    weights = {price: (1 + at.offers) / (1 + at.offers + at.pending) for price, at in evidence.prices.items()}
    counts = {
        price: (weights.get(price, 1) * offers, weights.get(price, 1) * orders)
        for price, (offers, orders) in counts.items()
    }
    stock_in_orders = max(1, terms.stock) / evidence.order_size
    curves = likely_curves(
        counts, terms.usual_price, [stock_in_orders / (evidence.visitors + left) for left in evidence.scenarios]
    )
    awaited = [price for price, at_price in evidence.prices.items() if at_price.pending]
    rates, awaited_rates = np.hsplit(curves.order_rates([*prices, *awaited]), [len(prices)])
    offers, orders = np.array([counts.get(price, (0, 0)) for price in prices]).T
    own = (orders + OWN_ORDERS_WEIGHT) / (offers * rates.mean(0) + OWN_ORDERS_WEIGHT)
    stock = (evidence.stock - awaited_rates @ [evidence.prices[price].pending for price in awaited])[:, None]

    def gains(buyers: np.ndarray | float) -> np.ndarray:
        visitors = np.minimum(visitors_at_price, buyers)
        sold = np.minimum(visitors * rates * own, np.maximum(stock, 1 + evidence.stock / 10))
        worth = curves.item_worth((stock + 0.5 - sold / 2) / (buyers - visitors / 2))
        gain: np.ndarray = (np.array(prices) - np.clip(worth, terms.unsold_value or 0, allowed[0])) * sold
        return gain

    mean_gains = gains(np.array(evidence.scenarios)[curves.scenario, None]).mean(0)
    weighed_orders = sum(orders for _, orders in counts.values())  # with an earlier sale's
    if max(weighed_orders, sum(at.orders for at in evidence.prices.values())) < ORDERS_BEFORE_RAISING:
        mean_gains[np.array(prices) > max(usual, prices[-1])] = -np.inf
    high = low = int(mean_gains.argmax())
    if weighed_orders >= ORDERS_BEFORE_PROBING:
        # One price shows nothing of the curve's slope. Where that leaves the best price in doubt, offer two.
        logs = np.log(prices)
        doubt = logs[gains(evidence.buyers_left).argmax(1)].std()
        reach = PROBING * doubt * evidence.buyers_left / evidence.buyers_in_all
        away = logs - logs[high]
        high, low = (
            int(np.where(side * away >= min(reach, (side * away).max()), mean_gains, -np.inf).argmax())
            if reach > 0.04
            else high
            for side in (1, -1)
        )
    columns = [
        (prices[high], rates[:, high]),
        (prices[low], rates[:, low]),
        *zip(awaited, awaited_rates.T, strict=True),
    ]
    expected = {price: (float(column.mean()), float(column.std())) for price, column in columns}
    return Plan(prices[high], prices[low], 1.0 if high == low else 0.5, expected)


def plan_on_free_curve(terms: Terms, evidence: Evidence, counts: Counts) -> Plan:
    """Mix the two prices that would just sell the rest of the stock to the rest of the buyers."""
    rungs, buyers, in_all = rungs_for(terms), evidence.buyers_left, evidence.buyers_in_all
    cells = {
        price: cell for price in {*counts, *evidence.prices} if 0 <= (cell := rungs.cell(price)) < len(rungs.prices)
    }
    lowest, worth = _lowest_within_reach(rungs.prices, evidence), terms.unsold_value or 0
    width = len(rungs.prices) if terms.prices else max(cells.values(), default=0) + LOOK_AHEAD
    if lowest:  # a cell below both this price and the evidence would be inferred for nothing
        width = min(width, max([rungs.cell(lowest), *cells.values()]) + 1)
    seen = tuple(sorted((cells[price], *counts[price]) for price in counts if price in cells))
    means, spreads = infer(rungs.roundness[:width], seen, terms.stock / evidence.order_size / in_all)
    pending = {price: at.pending for price, at in sorted(evidence.prices.items()) if at.pending and price in cells}
    stock = max(0.0, evidence.stock - sum(offers * means[cells[price]] for price, offers in pending.items()))
    margins = [max(price - worth, 1e-6) if price and price >= lowest else 0 for price in rungs.prices[:width]]
    high, low, chance = best_mix(margins, means, spreads, stock, buyers, buyers / in_all)
    cells = {rungs.prices[high]: high, rungs.prices[low]: low} | {price: cells[price] for price in pending}
    expected = {price: (means[cell], spreads[cell]) for price, cell in cells.items()}
    return Plan(rungs.prices[high], rungs.prices[low], chance, expected)


def best_mix(
    prices: Sequence[float], means: list[float], spreads: list[float], stock: float, buyers: float, share_left: float
) -> tuple[int, int, float]:
    """The cells of a higher and a lower price, and the chance of the lower.

    Hopeful rates choose the prices, so that doubtful ones get tried. Nearly plain rates set the pace.
    """
    optimism = OPTIMISM * ((stock + 1) / 50) ** 0.14 * share_left**0.3  # learning pays while there is time to use it
    hopeful = [min(1, mean + min(optimism, 3) * spread) for mean, spread in zip(means, spreads, strict=True)]
    # An unsold item loses its whole price and an early sell-out only a little, so aim slightly past the stock.
    target = (stock + 0.7) / buyers
    high, high_rate = None, 0.0
    for cell in frontier(prices, hopeful):
        rate = means[cell] + 0.37 * (hopeful[cell] - means[cell])
        if rate >= target:
            return (cell, cell, 1.0) if high is None else (high, cell, (target - high_rate) / (rate - high_rate))
        high, high_rate = cell, rate
    assert high is not None
    return high, high, 1.0
