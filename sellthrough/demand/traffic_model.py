"""How many visitors a sale with an end has still to expect, given when they have come so far.

It weighs many shapes of traffic against each other. A shape is a launch that fades, a steady part and a last rush,
in some shares. The count in each stretch of time is taken to be the total times the shape's share, times a factor
for what no shape foresees: chance, slow drifts, and day and night. In logarithms all of that is Gaussian, so each
shape's weight and its forecast have closed forms. The seller's guess then weighs the totals that these lead to.
"""

import math
from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sellthrough.arrays import Floats

SCENARIOS = 8  # equally likely counts that a forecast consists of
_LAUNCHES, _OPENINGS_BEFORE_A_RUSH, _RUSH_SIZES, _RUSH_LENGTHS = 1_000, 64, 6, 4  # how many of each
_RUSH_AFTER_LAUNCH = 0.3  # the chance
_DAY_MS = 86_400_000
# By the seller's hint: the chances that traffic is really steady, a launch, or last-minute.
_CHANCES = {"steady": (0.88, 0.08, 0.04), "launch": (0.08, 0.88, 0.04), "last-minute": (0.08, 0.04, 0.88)}
# The spread of log(true total / guess), and its chance: a guess is usually fair and sometimes wild.
_FAIR_OR_WILD = ((0.35, 0.96), (1.0, 0.04))
_UNKNOWN_TOTAL = 2.0  # that spread before the seller's guess is heard
_COUNT_STEP = 0.02
_LOG_COUNTS = np.arange(-2, 30, _COUNT_STEP)  # of the visitors to come


class _Noise(NamedTuple):
    """Spreads of the log of the arrival rate around a shape's."""

    independent: float
    drifting: float
    daily: float


_NOISES = (_Noise(0.06, 0.1, 0), _Noise(0.2, 0.27, 0), _Noise(0.2, 0.12, 0.7), _Noise(0.9, 0.5, 0))


class _Shapes(NamedTuple):
    times: Floats  # shares of the sale's length, dense at both ends
    arrived: Floats  # time, shape: the share of all visitors who have come by then
    kinds: NDArray[np.int64]  # by shape, its place in `_CHANCES`
    weights: Floats  # by shape, its chance within its kind
    has_last_rush: NDArray[np.bool_]  # by shape


def _even_draws(count: int) -> Floats:
    """Eight rows of numbers from 0 to 1. A Kronecker sequence spreads them evenly, and is the same on every machine."""
    draws: Floats = np.outer(np.sqrt([2, 3, 5, 7, 11, 13, 17, 19]), np.arange(1.0, count + 1)) % 1
    return draws


def _between(low: float, high: float, draws: Floats) -> Floats:
    spread: Floats = low * (high / low) ** draws
    return spread


def _from_zero_to_one(curves: Floats) -> Floats:
    scaled: Floats = (curves - curves[0]) / (curves[-1] - curves[0])
    return scaled


def _openings(times: Floats, fades_in: Floats, share: Floats, draws: Floats) -> Floats:
    """Time, shape: the share who have come, where `share` of all come in an opening crowd and the rest steadily."""
    build_up = np.maximum(1, 0.2 + 2.3 * draws[0])  # above 1, the crowd takes a while to gather
    first = _from_zero_to_one(-np.exp(-((times / fades_in) ** build_up)))
    stragglers = _from_zero_to_one(-np.exp(-times / (fades_in * _between(3, 100, draws[1]))))
    late_share = np.maximum(0, 0.7 * draws[2] - 0.15)
    arrived: Floats = share * ((1 - late_share) * first + late_share * stragglers) + (1 - share) * times
    return arrived


def _with_last_rush(times: Floats, arrived: Floats, share: Floats, draws: Floats) -> Floats:
    rush = _from_zero_to_one(np.exp((times - 1) / _between(0.01, 0.3, draws)))
    with_rush: Floats = (1 - share) * arrived + share * rush
    return with_rush


@cache
def _shapes() -> _Shapes:
    """A sale's opening shows nothing of its last rush, so each opening is there with several."""
    ends = np.geomspace(1e-7, 0.1, 90)
    times = np.concatenate([[0], ends, np.linspace(0.1, 0.9, 41)[1:-1], 1 - ends[::-1][:50], [1]])[:, None]
    draws = _even_draws(_LAUNCHES)
    launches = _openings(times, _between(2e-4, 0.15, draws[3]), 1 - 0.75 * draws[4] ** 3, draws)
    groups = [
        ("steady", 1.0, times),
        ("launch", 1 - _RUSH_AFTER_LAUNCH, launches),
        ("launch", _RUSH_AFTER_LAUNCH, _with_last_rush(times, launches, 0.5 * draws[5] ** 2, draws[6])),
    ]
    draws = _even_draws(_OPENINGS_BEFORE_A_RUSH)
    openings = _openings(times, _between(2e-3, 0.1, draws[3]), np.maximum(0, 0.9 * draws[4] - 0.3), draws)
    for size, length in product(range(_RUSH_SIZES), range(_RUSH_LENGTHS)):
        share = 0.15 + 0.7 * (size + draws[5]) / _RUSH_SIZES
        rushes = _with_last_rush(times, openings, share, (length + draws[6]) / _RUSH_LENGTHS)
        groups.append(("last-minute", 1 / (_RUSH_SIZES * _RUSH_LENGTHS), rushes))
    sizes = [arrived.shape[1] for _, _, arrived in groups]
    return _Shapes(
        times[:, 0],
        np.hstack([arrived for _, _, arrived in groups]),
        np.repeat([list(_CHANCES).index(kind) for kind, _, _ in groups], sizes),
        np.repeat(np.array([chance for _, chance, _ in groups]) / sizes, sizes),
        np.arange(sum(sizes)) >= sum(sizes[:2]),
    )


def _log_shares(edges: Floats) -> Floats:
    """Shape, stretch: the log of the share of all visitors who come between neighbouring edges."""
    times, arrived, *_ = _shapes()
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
    log_priors = np.log(np.array(_CHANCES[hint])[_shapes().kinds] * _shapes().weights)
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
        certainty = precision.sum() + _UNKNOWN_TOTAL**-2  # of the log of the total
        log_weights.append(log_priors - (misfit - pull**2 / certainty + math.log(certainty)) / 2)
        means.append(future + (1 - carried.sum()) * pull / certainty - own_variance / 2)
        spreads.append(math.sqrt(own_variance + (1 - carried.sum()) ** 2 / certainty))

    weights, has_rush = np.exp(np.array(log_weights) - np.max(log_weights)), _shapes().has_last_rush
    calm, rushed = (_mixture(weights * wanted, means, spreads) for wanted in (~has_rush, has_rush))
    if not is_guessed:
        return _scenarios(calm + rushed)
    off = np.log((marks[-1][1] + np.exp(_LOG_COUNTS)) / guess)
    fit = 1e-30 + np.sum([chance / spread * np.exp(-((off / spread) ** 2) / 2) for spread, chance in _FAIR_OR_WILD], 0)
    if hint != "last-minute":
        rushed *= _discount_of_unannounced_rush(calm, rushed, fit)
    return _scenarios((calm + rushed) * fit)


def _discount_of_unannounced_rush(calm: Floats, rushed: Floats, fit: Floats) -> float:
    """Keeps the guess from making a last rush likelier than the traffic does.

    A guess that is too high looks just like a rush to come, and stock kept for one that never comes is lost.
    """
    calm_fit, rushed_fit = ((chances @ fit + 1e-300) / (chances.sum() + 1e-300) for chances in (calm, rushed))
    return float(min(1, calm_fit / rushed_fit))


def _mixture(shape_weights: Floats, means: list[Floats], spreads: list[float]) -> Floats:
    """The chance of each of `_LOG_COUNTS`. A kind of noise has one spread, and a weight and a mean for each shape."""
    chances, size = np.zeros(len(_LOG_COUNTS)), len(_LOG_COUNTS)
    for weights, noise_means, spread in zip(shape_weights, means, spreads, strict=True):
        places = np.clip((noise_means - _LOG_COUNTS[0]) / _COUNT_STEP + 0.5, 0, size - 1).astype(int)
        reach = min(size // 2 - 1, math.ceil(4 * spread / _COUNT_STEP))
        bell = np.exp(-((np.arange(-reach, reach + 1) * _COUNT_STEP / spread) ** 2) / 2)
        chances += np.convolve(np.bincount(places, weights, size), bell / bell.sum(), "same")
    return chances


def _scenarios(chances: Floats) -> list[int]:
    """Even quantiles. Three digits hide last-digit differences between machines."""
    running = chances.cumsum()
    logs = np.interp((np.arange(SCENARIOS) + 0.5) / SCENARIOS * running[-1], running, _LOG_COUNTS + _COUNT_STEP / 2)
    return [round(float(f"{count:.3g}")) for count in np.exp(logs)]
