"""When simulated visitors come."""

from collections.abc import Callable

import numpy as np

from sellthrough.arrays import Floats

_DAY_S = 86_400
_POINTS = 20_001


def _rush(shares: Floats) -> Floats:
    """Three in four come in a crowd that halves in every 5.5% of the time, and the rest come evenly."""
    return 0.75 * np.exp(-shares / 0.08) / 0.08 + 0.25


# Each gives the relative rate of arrivals, from shares of the sale's length and from that length in days.
SHAPES: dict[str, Callable[[Floats, float], Floats]] = {
    "steady": lambda shares, days: np.ones_like(shares),
    "day-and-night": lambda shares, days: 1 + 0.8 * np.sin(2 * np.pi * shares * max(2, days)),
    "launch": lambda shares, days: _rush(shares),
    "last-minute": lambda shares, days: _rush(1 - shares),
}


def arrival_times(shape: str, count: int, length_s: float, rng: np.random.Generator) -> Floats:
    """Ascending seconds. Given their number, the arrivals of a random stream fall independently along its rate."""
    evenly = np.sort(rng.uniform(0, length_s, count))
    if shape == "steady":
        return evenly
    edges = np.linspace(0, 1, _POINTS)
    arrived = np.append(0, SHAPES[shape]((edges[1:] + edges[:-1]) / 2, length_s / _DAY_S).cumsum())
    return np.interp(evenly, arrived / arrived[-1] * length_s, edges * length_s)
