"""What a seller who knew the demand could expect to earn."""

import math

import numpy as np

from sellthrough.demand import Demand, Floats
from sellthrough.money import DECIMALS
from sellthrough.terms import Terms


def allowed_prices(demand: Demand, terms: Terms) -> Floats:
    """The prices worth trying: the seller's own, or else each buyer's value as an allowed price."""
    unit = 10 ** DECIMALS[terms.currency]
    minor = np.array(terms.prices) if terms.prices else np.floor(demand.values * unit + 1e-6)
    if terms.prices:
        minor = minor[(minor >= terms.min_price) & (minor <= terms.max_price)]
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
