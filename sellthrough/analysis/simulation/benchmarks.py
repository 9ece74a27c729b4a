"""What a seller who knew the demand could expect to earn."""

import math
from collections.abc import Callable

import numpy as np

from sellthrough.analysis.simulation.demand import Demand
from sellthrough.arrays import Floats
from sellthrough.policies.frontier import frontier
from sellthrough.sale.money import minor_per_major
from sellthrough.sale.terms import Terms

MOST_STEPS = 10**9
_SPREAD_PRICES, _HALVINGS = 9, 8
MOST_PRICES_SEARCHED = _SPREAD_PRICES + 1 + 2 * _HALVINGS


def allowed_prices(demand: Demand, terms: Terms) -> Floats:
    """The prices worth trying: the seller's own, or else each buyer's value as an allowed price."""
    unit = minor_per_major(terms.currency)
    minor = np.array(terms.prices_in_bounds) if terms.prices else np.floor(demand.values * unit + 1e-6)
    grid = terms.price_grid
    prices: Floats = np.unique(np.clip(minor - (minor - grid.lowest) % grid.step, grid.lowest, grid.highest)) / unit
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


def search_fixed_price(prices: Floats, guess: float, revenue_at: Callable[[float], float]) -> tuple[float, float]:
    """The best of the ascending `prices` that a short search finds, and its revenue. A few prices are all tried.

    It tries `guess` and an even spread, and then halves the gaps on both sides of the best so far.
    """
    last = len(prices) - 1
    spread = len(prices) if len(prices) <= MOST_PRICES_SEARCHED else _SPREAD_PRICES
    places = {*np.rint(np.linspace(0, last, spread)).astype(int).tolist(), int(np.abs(prices - guess).argmin())}
    revenues: dict[int, float] = {}
    for _ in range(_HALVINGS + 1):
        revenues |= {place: revenue_at(float(prices[place])) for place in sorted(places - revenues.keys())}
        best = max(revenues, key=revenues.__getitem__)
        below = max((place for place in revenues if place < best), default=best)
        above = min((place for place in revenues if place > best), default=best)
        places = {(below + best) // 2, (best + above) // 2}
    return float(prices[best]), revenues[best]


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
