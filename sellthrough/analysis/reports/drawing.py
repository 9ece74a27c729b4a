"""Charts drawn by matplotlib, as SVG that can stand inside a page. Import this only where a chart is drawn."""

import re
import warnings
from html import escape
from io import StringIO

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from sellthrough.analysis.reports.charts import BarChart, Chart, Plot, Series

_SIZE_INCHES = (4.6, 2.9)  # small, so that its text can be read on a phone
_INK = "#111827"  # becomes the page's own text colour
_DAY_S = 86_400  # matplotlib counts time in days since 1970
_TIME_FORMATS = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]  # for ticks that differ in years, … seconds
_STYLE = {
    "axes.axisbelow": True,
    "axes.edgecolor": "#9ca3af",
    "axes.labelcolor": _INK,
    "axes.spines.left": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.sans-serif": ["DejaVu Sans"],
    "grid.color": "#e5e7eb",
    "lines.linewidth": 1.7,
    "svg.fonttype": "none",  # text stays text, not outlines
    "svg.hashsalt": "sellthrough",  # ids are random without it
    "text.color": _INK,
    "text.parse_math": False,  # a `$` is a dollar sign
    "xtick.color": "#9ca3af",
    "xtick.labelcolor": _INK,
    "ytick.labelcolor": _INK,
    "ytick.left": False,
}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
_TAG = re.compile(r"<[^>]+>")
_BEFORE_ID = re.compile(r' id="|href="#|url\(#')


def _tick_label(value: float, _position: float) -> str:
    """Large numbers are shortened, as 20k and 1.5M."""
    return EngFormatter(sep="").format_eng(value) if value >= 10_000 else f"{value:,g}"


def _draw_series(axes: Axes, series: Series, x_unit: float) -> None:
    xs, ys = [x / x_unit for x, _ in series.points], [y for _, y in series.points]
    if series.band:
        lows, highs = zip(*series.band, strict=True)
        axes.fill_between(xs, lows, highs, color=series.colour, alpha=0.2, linewidth=0)
    if series.radii is None:
        dashes, steps = "--" if series.line == "dashed" else "-", "steps-post" if series.line == "steps" else "default"
        axes.plot(xs, ys, color=series.colour, linestyle=dashes, drawstyle=steps, clip_on=False)
    else:
        areas = [(2 * radius) ** 2 for radius in series.radii]
        if len(set(areas)) == 1:
            areas = areas[:1]  # one shape for all the dots, which makes the SVG much smaller
        axes.scatter(xs, ys, areas, color=series.colour, alpha=0.55, linewidths=0, clip_on=False)


def _draw_plot(axes: Axes, plot: Plot) -> None:
    for series in plot.series:
        _draw_series(axes, series, _DAY_S if plot.zone else 1)
    heights = [y for series in plot.series for _, y in (*series.points, *(series.band or ()))]
    axes.set(xlabel=plot.x_label, ylim=(0, 1.05 * max(heights, default=0) or 1))
    axes.margins(x=0.02)
    if plot.zone:
        locator = AutoDateLocator(plot.zone, minticks=2, maxticks=5)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        at_midnight = [*_TIME_FORMATS[:3], "%d %b", *_TIME_FORMATS[4:]]
        times = ConciseDateFormatter(locator, plot.zone, _TIME_FORMATS, None, at_midnight, False)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_formatter(times)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(_tick_label)
    are_whole = all(height == int(height) for height in heights) and not plot.in_percent
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=are_whole))
    axes.yaxis.set_major_formatter((lambda share, _: f"{100 * share:g}%") if plot.in_percent else _tick_label)
    axes.grid(axis="y")


def _draw_bars(axes: Axes, chart: BarChart) -> None:
    """Each name stands above its bar, where a long one takes no room from it."""
    for place, bar in enumerate(chart.bars):
        axes.annotate(bar.name, (0, place - 0.16), xytext=(0, 3), textcoords="offset points")
        if bar.value is not None:
            axes.barh(place, bar.value, height=0.32, color=bar.colour)
        if bar.interval:
            axes.plot(bar.interval, (place, place), color=_INK, linewidth=1.2, marker="|", markersize=7)
    axes.set(xlabel=chart.label, xlim=(0, None), ylim=(len(chart.bars) - 0.6, -0.7), yticks=[])
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(_tick_label)


def draw(chart: Chart) -> Figure:
    """With fixed margins, since working them out would double the cost."""
    figure = Figure(figsize=_SIZE_INCHES)
    if isinstance(chart, Plot):
        _draw_plot(figure.add_axes((0.125, 0.18, 0.825, 0.785)), chart)
    else:
        _draw_bars(figure.add_axes((0.02, 0.18, 0.93, 0.81)), chart)
    return figure


def _as_attributes(style: re.Match[str]) -> str:
    """A content security policy refuses inline styles, and takes attributes. The page's stylesheet sets the font."""
    rules = (rule.strip().partition(": ") for rule in style[1].split(";"))
    return "".join(f' {name}="{value}"' for name, _, value in rules if value and not name.startswith("font"))


def svg(chart: Chart, id_prefix: str) -> str:
    """One `<svg>` element that scales to its container. Charts on one page need different prefixes."""

    def fit_for_page(tag: re.Match[str]) -> str:
        plain = re.sub(r' style="([^"]*)"', _as_attributes, tag[0]).replace(_INK, "currentColor")
        return _BEFORE_ID.sub(rf"\g<0>{id_prefix}-", plain)

    document = StringIO()
    # "default" sets aside the user's matplotlibrc, so that a chart is the same everywhere.
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")  # the browser's fonts show the text
        draw(chart).savefig(document, format="svg", metadata=_NO_METADATA, transparent=True)
    opening, _, content = document.getvalue().partition("<svg ")[2].partition(">")
    opening = re.sub(r'(width|height)="[^"]*" ', "", opening)
    content = _TAG.sub(fit_for_page, re.sub(r"<style.*?</style>", "", content, flags=re.DOTALL))
    return f'<svg role="img" aria-label="{escape(chart.title)}" stroke-linejoin="round" {opening}>{content.rstrip()}'
