"""The demand curve, inferred exactly under a hidden Markov model that runs down the ladder.

The state at a price is a *level*, the share who would pay it on a probit scale, and a *regime*, how fast
that share rises as the price falls. Levels never fall, which is how evidence passes between prices. A
level can also jump, most readily at a round price.

The constants were fitted on random synthetic demand curves, for revenue.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sellthrough.arrays import Floats

STEP = 0.025  # from one cell of prices to the next, in log price
LEVEL_STEP = 0.1
TOP_LEVEL = 2.6
# By regime: a staircase, a plateau, and four slopes.
SLOPES = np.array([0, 0, 1, 2.3, 5, 12]) * 0.89  # probits per unit of log price
SHARES = np.array([0.16, 0.42, 0.41, 1.1, 1, 0.82])
SWITCHES = np.array([0.014, 0.047, 0.044, 0.044, 0.044, 0.044])  # the chance, per cell, of another regime
FLATTENING = 4.8  # how much likelier than its share the next gentler slope is
JUMPS = np.array([0.0094, 0.0014, 0.0014, 0.0014, 0.0014, 0.0014])  # the chance per cell, at a price that is not round
JUMPS_PER_ROUNDNESS = 2.9
MEAN_JUMP = 1
# At the top price: the weight of there being buyers, their level's mean, and the weights of there being none.
SOME_AT_TOP, MEAN_AT_TOP, NONE_AT_TOP = 0.79, 1.1, (0.097, 0.44)
MOST_INFORMATION = 110  # from one price; more would be finer than the levels


Seen = tuple[tuple[int, float, float], ...]  # cell, offers, orders


def cell_of(price: int, top: int) -> int:
    return round(math.log(top / price) / STEP)


class _Model(NamedTuple):
    """The hidden Markov model's fixed tables."""

    rates: Floats  # by level
    start: Floats  # regime, 1, level
    switch: Floats  # from regime, to regime
    moves: Floats  # roundness, regime, from level, to level


@lru_cache
def _model(levels: int) -> _Model:
    probits = TOP_LEVEL - LEVEL_STEP * np.arange(levels)[::-1]
    rates = np.array([math.erfc(-probit / math.sqrt(2)) / 2 for probit in probits])

    fading = np.exp(-(probits - probits[0]) / MEAN_AT_TOP)
    start = SOME_AT_TOP * np.outer(SHARES / SHARES.sum(), fading / fading.sum())
    start[:2, 0] += NONE_AT_TOP

    regimes = len(SLOPES)
    others = SHARES * (1 - np.eye(regimes))
    others[range(2, regimes), range(1, regimes - 1)] *= FLATTENING
    switch = np.diag(1 - SWITCHES) + SWITCHES[:, None] * others / others.sum(1, keepdims=True)

    rise = np.arange(levels) - np.arange(levels)[:, None]
    slide = np.maximum(0, 1 - abs(rise - (SLOPES * STEP / LEVEL_STEP)[:, None, None]))
    ratio = math.exp(-LEVEL_STEP / MEAN_JUMP)
    jump = np.where(rise > 0, (1 - ratio) * ratio ** (rise - 1.0), 0)
    chances = np.minimum(0.9, np.outer(JUMPS_PER_ROUNDNESS ** np.arange(4), JUMPS))[:, :, None, None]
    moves = (1 - chances) * slide + chances * jump
    moves[..., -1] += np.maximum(0, 1 - moves.sum(-1))  # what would pass the top stays there
    return _Model(rates, start[:, None, :], switch, moves)


def _likelihoods(rates: Floats, seen: Seen) -> dict[int, Floats]:
    counts: dict[int, tuple[float, float]] = {}
    for cell, offers, orders in seen:
        sold, unsold = counts.get(cell, (0, 0))
        counts[cell] = sold + orders, unsold + max(0, offers - orders)
    both = np.array(list(counts.values()), dtype=float).reshape(-1, 2)
    both *= np.minimum(1, MOST_INFORMATION * both.sum(1) / (both.prod(1) + 1e-9))[:, None]
    logs = both @ np.log([rates, 1 - rates])
    # The floor keeps evidence that contradicts a falling curve from leaving no curve at all.
    return dict(zip(counts, np.exp(np.maximum(-25, logs - logs.max(1, keepdims=True))), strict=True))


def _forward(model: _Model, roundness: tuple[int, ...], likelihoods: dict[int, Floats]) -> Floats:
    """By cell: the chances of its states, given the evidence at that price and above."""
    _, start, switch, moves = model
    beliefs = np.empty((len(roundness), *start.shape))
    beliefs[0], switched = start, switch.T.copy()
    for cell, belief in enumerate(beliefs):
        if cell:
            np.matmul(switched.dot(beliefs[cell - 1, :, 0])[:, None], moves[roundness[cell]], out=belief)
        if cell in likelihoods:
            belief *= likelihoods[cell]
            belief /= belief.sum()
    return beliefs


@lru_cache(maxsize=256)
def _forward_backward(roundness: tuple[int, ...], seen: Seen, levels: int) -> tuple[list[float], list[float]]:
    rates, _, switch, moves = model = _model(levels)
    likelihoods = _likelihoods(rates, seen)
    beliefs = _forward(model, roundness, likelihoods)
    below = np.ones((len(switch), levels))
    for cell in range(max(likelihoods, default=0), 0, -1):
        if cell in likelihoods:
            below *= likelihoods[cell]
            below /= below.sum()
        below = switch.dot(np.matmul(moves[roundness[cell]], below[:, :, None])[:, :, 0])
        beliefs[cell - 1, :, 0] *= below
    weights = beliefs.sum((1, 2))
    weights /= weights.sum(1, keepdims=True)
    means = weights @ rates
    return means.tolist(), np.sqrt(np.maximum(0, weights @ rates**2 - means**2)).tolist()


def _levels(scarcity: float) -> int:
    """`scarcity` is stock per buyer. The lowest level has to lie well below it."""
    return 64 + 6 * min(6, max(0, math.ceil(math.log10(0.003 / max(scarcity, 1e-12)))))


def infer(roundness: tuple[int, ...], seen: Seen, scarcity: float) -> tuple[list[float], list[float]]:
    """The mean and standard deviation of each cell's order rate."""
    return _forward_backward(roundness, tuple(row for row in seen if row[1] or row[2]), _levels(scarcity))


def draw_curves(cells: int, seen: Seen, scarcity: float, count: int, rng: np.random.Generator) -> Floats:
    """Whole curves, each as likely as the evidence makes it: a row of order rates for each."""
    rates, _, switch, moves = model = _model(_levels(scarcity))
    beliefs = _forward(model, (1,) * cells, _likelihoods(rates, seen))[:, :, 0]
    curves, reach = np.empty((count, cells)), np.ones((count, 1, 1))
    for cell in reversed(range(cells)):
        running = (beliefs[cell] * reach).reshape(count, -1).cumsum(1)
        regimes, levels = np.divmod((running < running[:, -1:] * rng.random((count, 1))).sum(1), len(rates))
        curves[:, cell] = rates[levels]
        reach = switch[:, regimes].T[:, :, None] * moves[1, regimes, :, levels][:, None, :]
    return curves
