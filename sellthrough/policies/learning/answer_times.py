"""How long those who want an item take to say so, and therefore how much an offer's silence means yet.

The first answers to come are the quickest, so their mean would be far too short. Instead, log-normal distributions
are weighed by how well they explain the answers, given how many offers are old enough to have shown each delay.
"""

import math
from functools import lru_cache

import numpy as np

from sellthrough.arrays import Floats
from sellthrough.policies.learning.observations import Observations

_BIN = 0.35  # in the log of 1 + milliseconds
_EDGES = _BIN * np.arange(72)
# How far below the log of offer_ttl the usual delay lies: sellers allow several times what buyers need.
_TO_PAY, _TO_FILL_A_CART = 2, 3.5
_RATE_DOUBT = 0.7  # the spread of the log of the sale rate, around the one that would just sell out
_CERTAIN_AFTER = 300  # answers; more of them only show that no log-normal fits exactly


@lru_cache(maxsize=16)
def _candidates(ttl_ms: int, has_carts: bool) -> tuple[Floats, Floats]:
    """Their log weights beforehand, and for each the share of answers that have come by each edge."""
    longest = math.log1p(ttl_ms)
    medians, spreads = (grid.ravel() for grid in np.meshgrid(np.arange(longest - 0.5, -4, -0.3), [0.4, 0.7, 1.1]))
    answered = (1 + np.tanh(0.85 * (np.minimum(_EDGES, longest) - medians[:, None]) / spreads[:, None])) / 2
    answered[:, 0] = 0
    usual = longest - (_TO_FILL_A_CART if has_carts else _TO_PAY)
    # Any delay keeps some weight, since machines answer at once.
    return np.log(np.exp(-(((medians - usual) / 0.9) ** 2) / 2) + 0.002), answered / answered[:, -1:]


def note(observations: Observations, asked_ms: int, answered_ms: int) -> None:
    place = min(len(_EDGES) - 2, int(math.log1p(max(0, answered_ms - asked_ms)) / _BIN))
    observations.answer_times[place] = observations.answer_times.get(place, 0) + 1
    if observations.planned_ms is None or asked_ms >= observations.planned_ms:
        observations.wanted_since_plan += 1
    elif cohort := next((cohort for cohort in reversed(observations.cohorts) if cohort.from_ms <= asked_ms), None):
        cohort.wanted += 1


def shares_answered(observations: Observations, ttl_ms: int, now_ms: int, needed_rate: float) -> list[float]:
    """For each cohort: the share of its buyers who would have answered by now."""
    cohorts = observations.cohorts
    young = [cohort for cohort in cohorts if now_ms - cohort.until_ms < ttl_ms]
    if not young:
        return [1.0] * len(cohorts)
    spans = np.array([(now_ms - cohort.until_ms, cohort.until_ms - cohort.from_ms) for cohort in young])
    ages = np.maximum(_BIN, np.log1p(spans[:, :1] + spans[:, 1:] * (np.arange(8) + 0.5) / 8))
    log_weights, answered = _candidates(ttl_ms, observations.carts.opened > 0)
    if observations.answer_times:
        sizes = np.array([cohort.size for cohort in young])
        older = sum(counts.offers for counts in observations.prices.values()) - sizes.sum()
        old_enough = older + sizes @ np.clip((ages[:, :, None] - _EDGES[:-1]) / _BIN, 0, 1).mean(1)
        chances = np.diff(answered) * (old_enough + 1e-9)
        places, counts = np.array(sorted(observations.answer_times.items())).T
        fits = np.log(1e-4 + chances[:, places] / (1e-300 + chances.sum(1, keepdims=True))) @ counts
        log_weights = log_weights + fits * min(1, _CERTAIN_AFTER / counts.sum())
        # A few early answers fit a long delay and a rush as well as a short delay and a fair price.
        off = np.log(counts.sum() / (1e-9 + chances.sum(1)) / needed_rate)
        log_weights = log_weights - 3 * np.log1p((off / _RATE_DOUBT) ** 2 / 5)
    weights = np.exp(log_weights - log_weights.max())
    shares: list[float] = np.interp(ages, _EDGES, weights @ answered / weights.sum()).mean(1).round(4).tolist()
    return [1.0] * (len(cohorts) - len(young)) + shares
