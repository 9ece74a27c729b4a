"""What a chart shows, as plain data. `drawing` turns it into SVG."""

from collections.abc import Sequence
from dataclasses import dataclass

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito's, for colour blindness
GREY = "#6b7280"


@dataclass(frozen=True)
class Series:
    """A line through the points, or a dot at each if they have radii."""

    name: str
    colour: str
    points: Sequence[tuple[float, float]]
    radii: Sequence[float] | None = None


@dataclass(frozen=True)
class Plot:
    """Series on shared axes, which start at zero unless `log` makes both logarithmic."""

    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    log: bool = False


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
