"""Charts drawn by matplotlib, as SVG that can stand inside a page. Import this only where a chart is drawn."""

import re
import warnings
from html import escape
from io import StringIO

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, NullLocator

from sellthrough.analysis.reports.charts import BarChart, Chart, Plot

_SIZE_INCHES = (6.4, 3.9)
_STYLE = {
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.sans-serif": ["DejaVu Sans"],
    "grid.color": "#e5e7eb",
    "svg.fonttype": "none",  # text stays text, not outlines
    "svg.hashsalt": "sellthrough",  # ids are random without it
    "text.parse_math": False,  # a `$` is a dollar sign
}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
_TAG = re.compile(r"<[^>]+>")
_BEFORE_ID = re.compile(r' id="|href="#|url\(#')


def _tick_label(value: float, _position: float) -> str:
    """Thousands and millions are shortened, as 20k and 1.5M. Fractions are not."""
    return EngFormatter(sep="").format_eng(value) if value >= 1_000 else f"{value:g}"


def _draw_plot(axes: Axes, plot: Plot) -> None:
    keys = []
    for series in plot.series:
        xs, ys = [x for x, _ in series.points], [y for _, y in series.points]
        if series.radii is None:
            axes.plot(xs, ys, color=series.colour)
            keys.append(Line2D([], [], color=series.colour))
        else:
            areas = [(2 * radius) ** 2 for radius in series.radii]
            if len(set(areas)) == 1:
                areas = areas[:1]  # one shape for all the dots, which makes the SVG much smaller
            axes.scatter(xs, ys, areas, color=series.colour, alpha=0.55, linewidths=0, clip_on=False)
            keys.append(Line2D([], [], color=series.colour, marker="o", linestyle=""))
    if plot.log:
        axes.set(xscale="log", yscale="log")
    else:
        axes.update_datalim([(0, 0)])
        axes.autoscale_view()
        axes.set(xlim=(0, None), ylim=(0, None))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(_tick_label)
        axis.set_minor_locator(NullLocator())
    axes.set(xlabel=plot.x_label, ylabel=plot.y_label)
    axes.grid()
    names = [series.name for series in plot.series]
    axes.legend(keys, names, loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, borderaxespad=0)


def _draw_bars(axes: Axes, chart: BarChart) -> None:
    for place, bar in enumerate(chart.bars):
        if bar.value is not None:
            axes.barh(place, bar.value, height=0.6, color=bar.colour)
        if bar.interval:
            axes.plot(bar.interval, (place, place), color="#111827", marker="|", markersize=10)
    axes.set_yticks(range(len(chart.bars)), [bar.name for bar in chart.bars])
    axes.set(xlabel=chart.label, xlim=(0, None), ylim=(len(chart.bars) - 0.5, -0.5))
    axes.xaxis.set_major_formatter(_tick_label)
    axes.grid(axis="x")


def draw(chart: Chart) -> Figure:
    figure = Figure(figsize=_SIZE_INCHES, layout="constrained")
    figure.suptitle(chart.title, x=0.01, horizontalalignment="left", fontweight="bold")
    if isinstance(chart, Plot):
        _draw_plot(figure.add_subplot(), chart)
    else:
        _draw_bars(figure.add_subplot(), chart)
    return figure


def svg(chart: Chart, id_prefix: str) -> str:
    """One `<svg>` element that scales to its container. Charts on one page need different prefixes."""
    document = StringIO()
    # "default" sets aside the user's matplotlibrc, so that a chart is the same everywhere.
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")  # the browser's fonts show the text
        draw(chart).savefig(document, format="svg", metadata=_NO_METADATA)
    opening, _, content = document.getvalue().partition("<svg ")[2].partition(">")
    opening = re.sub(r'(width|height)="[^"]*" ', "", opening)
    content = _TAG.sub(lambda tag: _BEFORE_ID.sub(rf"\g<0>{id_prefix}-", tag[0]), content)
    return f'<svg role="img" {opening}><title>{escape(chart.title)}</title>{content.rstrip()}'
