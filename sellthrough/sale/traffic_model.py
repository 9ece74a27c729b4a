"""How many visitors a sale with an end has still to expect, given when they have come so far.

It weighs many shapes of traffic against each other. A shape is a launch that fades, a steady part and a last rush,
in some shares. The count in each stretch of time is taken to be the total times the shape's share, times a factor
for what no shape foresees: chance, slow drifts, and day and night. In logarithms all of that is Gaussian, so each
shape's weight and its forecast have closed forms.
"""

import math
from collections.abc import Sequence
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

SCENARIOS = 8  # equally likely counts that a forecast consists of
_SHAPES_PER_KIND = 800
_DAY_MS = 86_400_000
# By the seller's hint: the chances that traffic is really steady, a launch, or last-minute.
_CHANCES = {"steady": (0.88, 0.08, 0.04), "launch": (0.08, 0.88, 0.04), "last-minute": (0.08, 0.04, 0.88)}
# The spread of log(true total / guess), and its chance: a guess is usually fair and sometimes wild.
_FAIR_OR_WILD = ((0.35, 0.96), (1.0, 0.04))
_NO_GUESS = ((2.0, 1.0),)


class _Noise(NamedTuple):
    """Spreads of the log of the arrival rate around a shape's."""

    independent: float
    drifting: float
    daily: float


_NOISES = (_Noise(0.03, 0.03, 0), _Noise(0.2, 0.27, 0), _Noise(0.2, 0.12, 0.7), _Noise(0.9, 0.5, 0))


class _Shapes(NamedTuple):
    times: Floats  # shares of the sale's length, dense at both ends
    arrived: Floats  # time, shape: the share of all visitors who have come by then
    kinds: NDArray[np.int64]  # by shape, its place in `_CHANCES`


@cache
def _shapes() -> _Shapes:
    ends = np.geomspace(1e-7, 0.1, 90)
    times = np.concatenate([[0], ends, np.linspace(0.1, 0.9, 41)[1:-1], 1 - ends[::-1][:50], [1]])[:, None]
    kinds = np.repeat([0, 1, 2], [1, 2 * _SHAPES_PER_KIND, _SHAPES_PER_KIND])
    # A Kronecker sequence spreads the shapes evenly, and is the same on every machine.
    draws = iter(np.outer(np.sqrt([2, 3, 5, 7, 11, 13, 17, 19]), np.arange(1, len(kinds) + 1)) % 1)

    def between(low: float, high: float) -> Floats:
        spread: Floats = low * (high / low) ** next(draws)
        return spread

    def whole(curve: Floats) -> Floats:
        scaled: Floats = (curve - curve[0]) / (curve[-1] - curve[0])
        return scaled

    fades_in = np.where(kinds == 1, between(2e-4, 0.15), between(2e-3, 0.1))
    build_up = np.maximum(1, 0.2 + 2.3 * next(draws))  # above 1, the crowd takes a while to gather
    opening = whole(-np.exp(-((times / fades_in) ** build_up)))
    after_opening = whole(-np.exp(-times / (fades_in * between(3, 100))))
    late_share = np.maximum(0, 0.7 * next(draws) - 0.15)
    launch = (1 - late_share) * opening + late_share * after_opening
    rush = whole(np.exp((times - 1) / between(0.01, 0.3)))

    main, other = next(draws), np.maximum(0, 0.9 * next(draws) - 0.3)
    main = np.choose(kinds, [0, 0.99 - 0.75 * main**2.5, 0.15 + 0.7 * main])
    other *= (1 - main) * (kinds > 0)
    launch_share, rush_share = np.where(kinds == 1, main, other), np.where(kinds == 1, other, main)
    return _Shapes(times[:, 0], launch_share * launch + rush_share * rush + (1 - main - other) * times, kinds)


def _log_shares(edges: Floats) -> Floats:
    """Shape, stretch: the log of the share of all visitors who come between neighbouring edges."""
    times, arrived, _ = _shapes()
    place = np.interp(edges, times, np.arange(len(times)))
    before = np.minimum(place.astype(int), len(times) - 2)
    by_edge = arrived[before] + (place - before)[:, None] * (arrived[before + 1] - arrived[before])
    log_shares: Floats = np.log(np.maximum(1e-12, np.diff(by_edge, axis=0))).T
    return log_shares


def _covariance(noise: _Noise, edges_ms: Floats) -> Floats:
    middles, lengths = (edges_ms[1:] + edges_ms[:-1]) / 2, np.diff(edges_ms)
    ages = np.log(middles)
    covariance: Floats = noise.drifting**2 * np.exp(-abs(ages - ages[:, None]) / 0.7)
    if noise.daily:
        swings = noise.daily * np.sinc(lengths / _DAY_MS)  # a longer stretch averages the day out
        covariance += np.outer(swings, swings) * np.cos(2 * np.pi * (middles - middles[:, None]) / _DAY_MS)
    # The last stretch is all that is to come, and so averages many such errors.
    return covariance + np.diag([*[noise.independent**2] * (len(lengths) - 1), (noise.independent / 3) ** 2])


def visitors_to_come(
    marks: Sequence[tuple[int, int]], ends_ms: int, guess: float, is_guessed: bool, hint: str
) -> list[int]:
    """`SCENARIOS` equally likely counts, ascending. `marks` are rising times, each with the visitors so far."""
    edges_ms = np.array([*(at_ms for at_ms, _ in marks), ends_ms], float) - marks[0][0]
    counts = np.diff([visitors for _, visitors in marks]) + 0.5
    kinds = _shapes().kinds
    log_priors = np.log(np.array(_CHANCES[hint]) / np.bincount(kinds))[kinds]
    expected = math.log(guess) + _log_shares(edges_ms / edges_ms[-1])
    surprises = np.log(counts) - expected[:, :-1]

    log_weights, means, spreads = [], [], []
    for noise in _NOISES:
        if noise.daily and edges_ms[-1] < _DAY_MS / 2:
            continue
        covariance = _covariance(noise, edges_ms)
        halves = np.diag(covariance) / 2  # a factor whose mean is 1 has a log whose mean is minus this
        past = covariance[:-1, :-1] + np.diag(1 / counts)
        precision, errors = np.linalg.inv(past), surprises + halves[:-1]
        weighted, carried = errors @ precision, precision @ covariance[-1, :-1]
        misfit, pull = np.einsum("ij,ij->i", weighted, errors) + np.linalg.slogdet(past)[1], weighted.sum(1)
        future, own_variance = expected[:, -1] + errors @ carried, covariance[-1, -1] - carried @ covariance[-1, :-1]
        for spread, chance in _FAIR_OR_WILD if is_guessed else _NO_GUESS:
            certainty = precision.sum() + spread**-2  # of the log of the total
            evidence = misfit - pull**2 / certainty + math.log(certainty * spread**2)
            log_weights.append(log_priors + math.log(chance) - evidence / 2)
            means.append(future + (1 - carried.sum()) * pull / certainty - own_variance / 2)
            spreads.append(np.full(len(kinds), math.sqrt(own_variance + (1 - carried.sum()) ** 2 / certainty)))
    return _scenarios(*map(np.concatenate, (log_weights, means, spreads)))


_SAMPLES = 16 * SCENARIOS
_NORMAL = np.array([NormalDist().inv_cdf((number * 49 % _SAMPLES + 0.5) / _SAMPLES) for number in range(_SAMPLES)])


def _scenarios(log_weights: Floats, means: Floats, spreads: Floats) -> list[int]:
    """Even quantiles of a mixture of log-normals. Three digits hide last-digit differences between machines."""
    running = np.exp(log_weights - log_weights.max()).cumsum()
    chosen = np.searchsorted(running, (np.arange(_SAMPLES) + 0.5) / _SAMPLES * running[-1])
    logs = np.sort(means[chosen] + spreads[chosen] * _NORMAL).reshape(SCENARIOS, -1).mean(1)
    return [round(float(f"{count:.3g}")) for count in np.exp(np.minimum(logs, 30))]
