"""What a chart shows, as plain data. `drawing` turns it into SVG, and a page sets its title and legend around that."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import Literal

# Okabe and Ito's, for colour blindness. `look.css` lightens some of them on a dark page.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
GREY = "#6b7280"


@dataclass(frozen=True)
class Series:
    """A line through the points, or a dot at each if they have radii."""

    name: str
    colour: str
    points: Sequence[tuple[float, float]]
    radii: Sequence[float] | None = None
    line: Literal["solid", "steps", "dashed"] = "solid"
    band: Sequence[tuple[float, float]] | None = None  # the low and the high at each point


@dataclass(frozen=True)
class Plot:
    """Series on shared axes. The vertical one starts at zero."""

    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    zone: tzinfo | None = None  # with it, the horizontal values are seconds since 1970, shown as times there
    in_percent: bool = False  # the vertical values are shares


@dataclass(frozen=True)
class Bar:
    """A value, an interval, or both."""

    name: str
    colour: str
    value: float | None
    interval: tuple[float, float] | None = None


@dataclass(frozen=True)
class BarChart:
    """Horizontal bars, from the top down."""

    title: str
    label: str
    bars: Sequence[Bar]


Chart = Plot | BarChart


def radii_for(counts: Sequence[float]) -> list[float]:
    """For dots whose areas grow with these counts."""
    most = max(counts, default=1)
    return [1 + 8 * math.sqrt(count / most) for count in counts]
