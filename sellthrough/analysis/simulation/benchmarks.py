"""What a seller who knew the demand could expect to earn."""

import math

import numpy as np

from sellthrough.analysis.simulation.demand import Demand, Floats
from sellthrough.policies.frontier import frontier
from sellthrough.sale.money import minor_per_major
from sellthrough.sale.terms import Terms

MOST_STEPS = 10**9


def allowed_prices(demand: Demand, terms: Terms) -> Floats:
    """The prices worth trying: the seller's own, or else each buyer's value as an allowed price."""
    unit = minor_per_major(terms.currency)
    minor = np.array(terms.prices_in_bounds) if terms.prices else np.floor(demand.values * unit + 1e-6)
    prices: Floats = np.unique(np.clip(minor, terms.min_price, terms.max_price)) / unit
    return prices


def expected_sales(buyers: int, rate: float, stock: int) -> float:
    """E[min(stock, X)] for X ~ Binomial(buyers, rate), summed over all of X that a float can tell from zero."""
    if not 0 < rate < 1:
        return min(stock, buyers * rate)
    reach = 10 * math.sqrt(buyers * rate * (1 - rate)) + 30
    counts = np.arange(max(0, int(buyers * rate - reach)), min(buyers, int(buyers * rate + reach)) + 1)
    steps = np.log((buyers - counts[:-1]) / counts[1:] * (rate / (1 - rate)))
    logs = np.concatenate([[0.0], np.cumsum(steps)])
    weights = np.exp(logs - logs.max())
    return float(np.minimum(counts, stock) @ weights / weights.sum())


def best_fixed_price(demand: Demand, terms: Terms, buyers: int) -> tuple[float, float]:
    """The single price with the highest expected revenue, and that revenue."""
    prices = allowed_prices(demand, terms)
    rates = demand.sale_rate(prices)
    ceilings = prices * np.minimum(terms.stock, buyers * rates)  # by Jensen's inequality
    best = float(prices[-1]), 0.0
    for index in np.argsort(-ceilings):
        if ceilings[index] <= best[1]:
            break
        revenue = float(prices[index]) * expected_sales(buyers, float(rates[index]), terms.stock)
        if revenue > best[1]:
            best = float(prices[index]), revenue
    return best


def _frontier(demand: Demand, terms: Terms) -> tuple[Floats, Floats]:
    """Sale rates, and the most revenue per buyer at each: the concave hull from no sales up to its peak."""
    prices = allowed_prices(demand, terms)[::-1]
    rates = demand.sale_rate(prices)
    kept = [place for place in frontier(prices.tolist(), rates.tolist()) if rates[place]]
    return np.append(0, rates[kept]), np.append(0, (prices * rates)[kept])


def optimal_auction(demand: Demand, terms: Terms, buyers: int) -> float:
    """Myerson's auction among all the buyers at once: the expected virtual value of the winners.

    The hull's slopes are the virtual values. Where demand is not regular, that is his ironing.
    """
    rates, revenues = _frontier(demand, terms)
    winners = [expected_sales(buyers, rate, terms.stock) for rate in rates.tolist()]
    return float(np.diff(revenues) / np.diff(rates) @ np.diff(winners))


def clairvoyant(demand: Demand, terms: Terms, buyers: int) -> float | None:
    """The best posted price for every buyer and stock level, by backward induction. None if that is too much work."""
    stock = min(terms.stock, buyers)
    if buyers * (stock + 1_000) > MOST_STEPS:
        return None
    rates, revenues = _frontier(demand, terms)
    # What one more buyer adds, as a function of what the item is worth if kept. It bends at the hull's slopes.
    slopes = np.diff(revenues) / np.diff(rates)
    worth, gain = np.append(slopes, 0)[::-1], np.append(revenues[:-1] - slopes * rates[:-1], revenues[-1])[::-1]
    by_stock = np.zeros(stock + 1)
    for _ in range(buyers):
        by_stock[1:] += np.interp(by_stock[1:] - by_stock[:-1], worth, gain)
    return float(by_stock[-1])
