"""From the answer times so far: what share of each cohort's buyers will have answered by now.

The first answers to come are the quickest, so their mean would be far too short. Instead, log-normal distributions
are weighed by how well they explain the answers, given how many offers are old enough to have shown each delay.

Every plan runs this, on arrays so small that the number of calls into numpy sets the cost.
"""

import math
from functools import lru_cache

import numpy as np

from sellthrough.arrays import Floats
from sellthrough.demand.observations import BIN_WIDTH, BINS, Cohort, Observations, sizes_of

_BIN_STARTS = np.arange(BINS, dtype=float)  # in bin widths
_POINTS = 8  # evenly spread times that stand for a cohort's offers
_TO_POINTS = np.array([np.ones(_POINTS), (np.arange(_POINTS) + 0.5) / _POINTS])  # from its youngest age and its length
_MEAN_OF_POINTS = np.full(_POINTS, 1 / _POINTS)
# How far below the log of offer_ttl the usual delay lies: sellers allow several times what buyers need.
_TO_PAY, _TO_FILL_A_CART = 2, 3.5
_RATE_DOUBT = 0.7  # the spread of the log of the order rate, around the one that would just sell out
_CERTAIN_AFTER = 300  # answers; more of them only show that no log-normal fits exactly


@lru_cache(maxsize=64)
def _candidates(ttl_ms: int, has_carts: bool) -> tuple[Floats, Floats]:
    """Their log weights beforehand; and by bin and candidate, the share of answers that fall into the bin."""
    longest, edges = math.log1p(ttl_ms), BIN_WIDTH * np.arange(BINS + 1)
    medians, spreads = (grid.ravel() for grid in np.meshgrid(np.arange(longest - 0.5, -4, -0.3), [0.4, 0.7, 1.1]))
    answered = (1 + np.tanh(0.85 * (np.minimum(edges, longest)[:, None] - medians) / spreads)) / 2
    answered[0] = 0
    usual = longest - (_TO_FILL_A_CART if has_carts else _TO_PAY)
    # Any delay keeps some weight, since machines answer at once.
    return np.log(np.exp(-(((medians - usual) / 0.9) ** 2) / 2) + 0.002), np.diff(answered / answered[-1], axis=0)


def _bins_passed(cohorts: list[Cohort], now_ms: int) -> Floats:
    """By cohort and bin: how much of that bin's delays the cohort's offers are old enough to have shown."""
    spans = np.array([(now_ms - cohort.until_ms, cohort.until_ms - cohort.from_ms) for cohort in cohorts], float)
    ages = np.maximum(1.0, np.log1p(spans.dot(_TO_POINTS)) / BIN_WIDTH)
    passed: Floats = _MEAN_OF_POINTS @ (ages[:, :, None] - _BIN_STARTS).clip(0.0, 1.0)
    return passed


def _log_fits(answer_times: dict[int, int], in_bin: Floats, old_enough: Floats, needed_rate: float) -> Floats:
    """By candidate: how well it explains the answers. `old_enough` counts the offers that could have shown each bin."""
    bins, answers = sorted(answer_times), sum(answer_times.values())
    if_all_bought = old_enough.dot(in_bin)  # the answers that would have come by now
    chances = in_bin.take(bins, 0) * old_enough.take(bins)[:, None] / (1e-300 + if_all_bought)
    weight = min(1, _CERTAIN_AFTER / answers)
    fits: Floats = np.dot([weight * answer_times[place] for place in bins], np.log(1e-4 + chances))
    # A few early answers fit a long delay and a rush as well as a short delay and a fair price.
    off = np.log(answers / needed_rate / (1e-9 + if_all_bought))
    fits -= 3 * np.log1p(off * off / (5 * _RATE_DOUBT**2))
    return fits


def shares_answered(observations: Observations, ttl_ms: int, now_ms: int, needed_rate: float) -> list[float]:
    """For each cohort: the share of its buyers who would have answered by now."""
    cohorts = observations.cohorts
    young = [cohort for cohort in cohorts if now_ms - cohort.until_ms < ttl_ms]
    if not young:
        return [1.0] * len(cohorts)
    passed = _bins_passed(young, now_ms)
    log_weights, in_bin = _candidates(ttl_ms, observations.carts.opened > 0)
    if observations.answer_times:
        sizes = sizes_of(young)
        older = sum(counts.offers for counts in observations.prices.values()) - sum(sizes)
        old_enough = np.dot(sizes, passed) + (older + 1e-9)
        log_weights = log_weights + _log_fits(observations.answer_times, in_bin, old_enough, needed_rate)
    weights = np.exp(log_weights - log_weights.max())
    shares: list[float] = (passed.dot(in_bin.dot(weights)) / weights.sum()).round(4).tolist()
    return [1.0] * (len(cohorts) - len(young)) + shares
