"""Demand as one of many smooth curves, for a sale whose seller has named a usual price.

A curve is a *reach*, the share of visitors who want the item at all, times the share of those whose value is above the
price. Values have one of several shapes, around some median, and buyers may think in round sums. Beforehand, a curve
is as likely as the usual price is close to the best price for it. Because the curves are smooth, few orders tell much.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sellthrough.arrays import Floats

Indexes = NDArray[np.intp]

_LOG_VALUES = np.linspace(-5, 5, 801)  # of a value over the median
_LOG_MEDIANS = np.arange(-2.1, 1.5, 0.07)  # over the usual price
_REACHES = np.geomspace(0.002, 1, 28)
_LOG_SUPPLIES = np.linspace(-7, 1, 161)  # of the orders in stock, over the visitors who want the item at all
USUAL_SUPPLY = 0.8  # what sellers stock, in that measure
SCARCITY_DOUBT, SURPLUS_DOUBT = 1.6, 0.8  # the spread of its log, downwards and upwards
FAIR_PRICE_DOUBT = 0.25  # the spread of the log of a usual price over the best one
WILD_PRICE_DOUBT, WILD_PRICE_WEIGHT = 0.8, 0.1  # the same where it is a mere guess, and that case's weight
_ROUND_THINKERS = 0.6  # the share of buyers, where there are any
_ROUNDING_CHANCES = np.array([0.5, 0.25, 0.25])  # of no round sums, and of each of two units
_MOST_ORDERS = 500  # more would be finer than the grids, and than any smooth curve is true
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread evenly
_SERIES = np.arange(1, 6)  # the terms of log(1 - x) that are kept, which lets reach be factored out


class _Shapes(NamedTuple):
    above: Floats  # shape, value: the share of values above it
    log_best_price: Floats  # shape, supply: over the median
    item_worth: Floats  # shape, supply: what one more order in stock would add, over the median


@cache
def _shapes() -> _Shapes:
    def lognormal(spread: float, times: float = 1) -> Floats:
        return np.array([math.erfc((value - math.log(times)) / spread / math.sqrt(2)) / 2 for value in _LOG_VALUES])

    values = np.exp(_LOG_VALUES)
    above = np.array(
        [
            *(lognormal(spread) for spread in (0.15, 0.25, 0.35, 0.5, 0.75)),
            *(0.5 ** (values**steepness) for steepness in (1.2, 2, 3, 4.5)),  # Weibull's
            *(0.8 * lognormal(spread) + 0.2 * lognormal(spread, 2) for spread in (0.16, 0.28)),  # with some keen buyers
        ]
    )
    best_prices, worths = [], []
    for shares in above:
        # For each worth of an item, the best price and what it sells; read backwards, the worth at each supply.
        worth = np.append(0, values[200:700:2])
        best = ((values - worth[:, None]) * shares).argmax(1)
        log_sold = np.log(shares[best] + 1e-300) - 1e-9 * np.arange(len(best))
        worths.append(np.interp(-_LOG_SUPPLIES, -log_sold, worth))
        best_prices.append(np.interp(-_LOG_SUPPLIES, -log_sold, _LOG_VALUES[best]))
    return _Shapes(above, np.array(best_prices), np.array(worths))


@lru_cache(maxsize=4_096)
def _round_units(usual_price: int) -> Indexes:
    """The two round sums nearest to a tenth of the usual price."""
    units = [lead * 10**power for power in range(16) for lead in (1, 5)]
    return np.array(sorted(units, key=lambda unit: abs(math.log(10 * unit / usual_price)))[:2])


def _log_values_needed(prices: Sequence[int], usual_price: int) -> Floats:
    """Rounding, price: the least value at which a buyer who thinks in such sums pays, over the usual price."""
    exact, units = np.array(prices, np.int64), _round_units(usual_price)[:, None]
    logs: Floats = np.log(np.vstack([exact, (-(-exact // units) - 0.5) * units]) / usual_price)
    return logs


def _above(shape: Indexes, log_values: Floats) -> Floats:
    """The share of values above each of these, read from the shapes' table. The two arrays are broadcast."""
    last = len(_LOG_VALUES) - 1
    places = ((log_values - _LOG_VALUES[0]) * (last / (_LOG_VALUES[-1] - _LOG_VALUES[0]))).clip(0.0, float(last))
    before = np.minimum(places.astype(np.intp), last - 1)
    table, rows = _shapes().above, shape * len(_LOG_VALUES) + before
    lower = table.take(rows)
    shares: Floats = lower + (places - before) * (table.take(rows + 1) - lower)
    return shares


def _with_round_thinkers(exact: Floats, rounded: Floats) -> Floats:
    """A few buyers fit no shape, and must not rule it out."""
    return 1e-4 + 0.9998 * (exact + _ROUND_THINKERS * (rounded - exact))


@lru_cache(maxsize=512)
def _shares_above(price: int, usual_price: int) -> Floats:
    """Rounding, shape, median: the share of those who want the item who would pay this price."""
    every_shape = np.arange(len(_shapes().above))[:, None]
    shares = _above(every_shape, _log_values_needed([price], usual_price)[:, :, None] - _LOG_MEDIANS)
    return _with_round_thinkers(shares[0], shares)


def _supply_place(supply: Floats) -> Indexes:
    places = (np.log(np.maximum(supply, 1e-9)) - _LOG_SUPPLIES[0]) / (_LOG_SUPPLIES[1] - _LOG_SUPPLIES[0])
    nearest: Indexes = np.clip(places + 0.5, 0, len(_LOG_SUPPLIES) - 1).astype(np.intp)
    return nearest


class Curves(NamedTuple):
    """Equally likely demand curves."""

    usual_price: int
    rounding: Indexes
    shape: Indexes
    median: Indexes
    reach: Floats
    scenario: Indexes  # of the crowd that goes with each

    def order_rates(self, prices: Sequence[int]) -> Floats:
        """Curve, price: the share of visitors who would order."""
        needed, shape = _log_values_needed(prices, self.usual_price), self.shape[:, None]
        medians = _LOG_MEDIANS[self.median, None]
        exact, rounded = _above(shape, needed[0] - medians), _above(shape, needed[self.rounding] - medians)
        return _with_round_thinkers(exact, rounded) * self.reach[:, None]

    def item_worth(self, orders_per_visitor: Floats) -> Floats:
        """For a row of stock levels for each curve: what one more item would add to a sale that is priced well."""
        worth = _shapes().item_worth[self.shape[:, None], _supply_place(orders_per_visitor / self.reach[:, None])]
        priced: Floats = worth * self.usual_price * np.exp(_LOG_MEDIANS[self.median])[:, None]
        return priced


def _long_tailed(spreads_off: Floats) -> Floats:
    """Student's t with five degrees of freedom, scaled to 1 in the middle."""
    density: Floats = (1 + spreads_off**2 / 5) ** -3
    return density


@cache
def _price_prior() -> Floats:
    """Supply, shape, median: a seller's usual price is mostly near the best one, and can be far off."""
    off = _LOG_MEDIANS + _shapes().log_best_price.T[:, :, None]
    prior: Floats = _long_tailed(off / FAIR_PRICE_DOUBT) + WILD_PRICE_WEIGHT * np.exp(-((off / WILD_PRICE_DOUBT) ** 4))
    return prior


def _supply_prior(supplies: Floats) -> Floats:
    """Sellers often stock far less than is wanted, and seldom far more: where nobody buys, suspect the price first."""
    off = np.log(supplies / USUAL_SUPPLY)
    scarce, surplus = np.exp(-np.minimum(200, (off / SCARCITY_DOUBT) ** 2 / 2)), _long_tailed(off / SURPLUS_DOUBT)
    return np.where(off < 0, scarce, surplus)


def _likelihoods(counts: Mapping[int, tuple[float, float]], usual_price: int) -> Floats:
    """Reach, rounding, shape, median; times each rounding's chance."""
    layout = len(_REACHES), len(_ROUNDING_CHANCES), len(_shapes().above), len(_LOG_MEDIANS)
    fits = np.zeros(layout)
    if counts:
        offers, orders = np.array([counts[price] for price in sorted(counts)]).T
        trust = min(1, _MOST_ORDERS / max(1, orders.sum()))
        orders, refusals = trust * orders, trust * np.maximum(0, offers - orders)
        shares = np.array([_shares_above(price, usual_price).ravel() for price in sorted(counts)])
        sums, power = [], shares
        for _ in _SERIES:
            sums.append(refusals @ power)
            power = power * shares
        fits = orders[orders > 0] @ np.log(shares[orders > 0]) + orders.sum() * np.log(_REACHES)[:, None]
        fits -= (_REACHES[:, None] ** _SERIES / _SERIES) @ np.array(sums)
    likelihoods: Floats = np.exp(np.maximum(-200, fits - fits.max())).reshape(layout) * _ROUNDING_CHANCES[:, None, None]
    return likelihoods


def likely_curves(
    counts: Mapping[int, tuple[float, float]],
    usual_price: int,
    orders_per_visitor: Sequence[float],
    how_many: int = 240,
) -> Curves:
    """`counts` are offers and orders by price. `orders_per_visitor` is all the stock over each scenario's whole crowd.

    The usual price also says something of the crowd, so curves and scenarios are drawn together.
    """
    likelihoods = _likelihoods(counts, usual_price)
    by_reach = likelihoods.sum(1)
    (reaches,) = np.nonzero(by_reach.max((1, 2)) > 1e-9)
    supplies = np.divide.outer(orders_per_visitor, _REACHES[reaches])
    weights = _price_prior()[_supply_place(supplies)] * _supply_prior(supplies)[:, :, None, None] * by_reach[reaches]
    running, evenly = weights.cumsum(), (np.arange(how_many) + 0.5) / how_many
    scenario, reach, shape, median = np.unravel_index(np.searchsorted(running, evenly * running[-1]), weights.shape)
    roundings = likelihoods[reaches[reach], :, shape, median].cumsum(1)
    rounding = (roundings < (np.arange(how_many) * _GOLDEN % 1)[:, None] * roundings[:, -1:]).sum(1)
    return Curves(usual_price, rounding, shape, median, _REACHES[reaches[reach]], scenario)
