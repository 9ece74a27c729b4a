"""The look that reports and the console share: its templates, and a report as one self-contained page."""

from collections.abc import Sequence
from functools import cache

import jinja2
from markupsafe import Markup

from sellthrough.analysis.reports.charts import Chart
from sellthrough.analysis.reports.report import Section


@cache
def templates(*packages: str) -> jinja2.Environment:
    """Those in the `templates` folders of these packages, and the shared ones. Every value is escaped."""
    return jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(package) for package in (*packages, __package__)]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )


def chart_html(chart: Chart, id_prefix: str) -> Markup:
    """A chart with its title and legend."""
    from sellthrough.analysis.reports.drawing import svg  # matplotlib is slow to load

    return Markup(templates().get_template("chart.html").render(chart=chart, svg=Markup(svg(chart, id_prefix))))


def page(title: str, sections: Sequence[Section]) -> str:
    """The sections as HTML, with no script and nothing to fetch."""
    return templates().get_template("report.html").render(title=title, sections=sections, chart_html=chart_html)
