"""What a report's tables and charts hold, and the page that shows them."""

import re
from xml.etree import ElementTree
from zoneinfo import ZoneInfo

import matplotlib
import numpy as np
import pytest

from sellthrough.analysis.reports.charts import COLOURS, GREY, Bar, BarChart, Plot, Series
from sellthrough.analysis.reports.drawing import draw, svg
from sellthrough.analysis.reports.pages import chart_html, page
from sellthrough.analysis.reports.report import Section, Table, money, sale_charts
from sellthrough.analysis.reports.simulation import simulation_section, verdict
from sellthrough.analysis.simulation.demand import Demand
from sellthrough.analysis.simulation.selling import Buyers, Outcome, sell
from sellthrough.analysis.simulation.study import Scenario
from sellthrough.sale.ledger import Tally
from sellthrough.sale.terms.reading import opening_terms
from tests.support.stored import ledger_of

LINE = Series("line", "#112233", [(1, 2_000), (3, 4_000)])
DOTS = Series("dots", "#445566", [(5, 600), (7, 800)], radii=[1, 3])
PLOT = Plot("A plot", "across", "up", [LINE, DOTS])
BARS = BarChart(
    "Bars", "USD", [Bar("both", "#778899", 5, (4, 7)), Bar("bounds", GREY, None, (1, 9)), Bar("x", GREY, 3)]
)


def simulated_section(clairvoyant=40):
    """Four buyers see the price 10 for two items. The second and the third buy."""
    terms = opening_terms({"stock": 2, "buyers": 4, "max_price": 20, "policy": "fixed", "price": 10})
    outcome = sell(terms, Buyers(np.arange(4.0), np.array([5.0, 15, 15, 15])))
    figures = {"demand": "two", "currency": "USD", "stock": 2, "arrivals": 4, "runs": 1_000}
    figures["policies"] = [{"policy": "fixed", "revenue": 20, "low": 19, "high": 21, "sold": 1.5}]
    figures["policies"][0]["prices_charged"] = {"lowest": 9, "average": 10, "highest": 11}
    figures["benchmarks"] = {
        "best_fixed_price": 15,
        "best_fixed_revenue": 30,
        "clairvoyant_revenue": clairvoyant,
        "optimal_auction_revenue": 50,
    }
    return simulation_section(figures, {"fixed": outcome}, Scenario(Demand("two", np.array([5.0, 15])), 4, 1, 0))


def test_money_has_its_currencys_decimals():
    assert [money(1_234, "USD"), money(1_234, "JPY"), money(None, "USD")] == ["1,234.00", "1,234", "-"]


def test_a_simulations_table_sets_each_policy_beside_the_benchmarks():
    section = simulated_section()
    assert section.title == "2 items, 4 buyers (two), 1,000 runs"
    assert [section.headers, *section.rows] == [
        ["", "revenue, USD", "95% interval", "sold", "of clairvoyant"],
        ["fixed", "20.00", "19.00 to 21.00", "1.5", "50.0%"],
        ["best fixed price", "30.00", "exact", "", "75.0%"],
        ["clairvoyant", "40.00", "exact", "", "100.0%"],
        ["optimal auction", "50.00", "exact", "", "125.0%"],
    ]
    assert "best fixed price is 15.00" in section.notes[0]
    assert section.notes[1] == "The policy fixed offered 10.00."


def test_a_simulation_gives_the_prices_charged_the_traffic_assumed_and_a_verdict():
    section = simulated_section()
    assert section.prices.rows == [["fixed", "9.00", "10.00", "11.00"]]
    assert dict(section.assumed)["Traffic"] == "4 visitors in 4 seconds, at a steady rate"
    assert section.verdict.startswith("fixed earns about 20.00 USD, 67% of what the best fixed price would.")


@pytest.mark.parametrize(
    ("low", "high", "words"),
    [(0.01, 0.09, "b earns about 5.0% more than"), (-0.01, 0.09, "no policy is clearly"), (-0.09, -0.01, "keep the")],
)
def test_the_verdict_claims_only_what_the_best_policys_interval_shows(low, high, words):
    gain = {"share": (low + high) / 2, "low": low, "high": high}
    policies = [{"policy": "a", "revenue": 1}, {"policy": "b", "revenue": 2, "gain_over_usual": gain}]
    assert words in verdict({"currency": "USD", "policies": policies, "usual_price": {"price": 3}})


def test_without_a_clairvoyant_the_table_has_no_shares():
    assert simulated_section(clairvoyant=None).rows[2] == ["clairvoyant", "-", "too large", "", "-"]


def test_a_simulations_charts_hold_the_prices_stock_revenue_and_demand():
    prices, stock, revenue, demand = simulated_section().charts
    assert prices.series == [Series("fixed", COLOURS[0], [(0, 10), (1, 10), (2, 10)], [1.2] * 3)]
    assert stock.series == [Series("fixed", COLOURS[0], [(0, 2), (1, 2), (2, 1), (3, 0), (3, 0)])]
    assert revenue.bars[:2] == [Bar("fixed", COLOURS[0], 20, (19, 21)), Bar("best fixed price", GREY, 30)]
    curve, learned = demand.series
    assert np.interp([0, 4, 10, 20], *zip(*curve.points, strict=True)).tolist() == [1, 1, 0.5, 0]
    assert (curve.name, curve.colour, curve.points[0][0], curve.points[-1][0]) == ("true demand", GREY, 0, 20)
    assert [(plot.x_label, plot.y_label) for plot in (prices, stock, demand)] == [
        ("seconds", "USD"),
        ("seconds", "items"),
        ("price, USD", "larger dots had more offers"),
    ]
    assert (revenue.title, revenue.label) == ("Revenue", "USD")
    assert learned == Series("fixed", COLOURS[0], [(10, 2 / 3)], [9])


def test_a_plot_draws_its_lines_and_dots_on_axes_from_zero():
    (axes,) = draw(PLOT).axes
    (line,), (dots,) = axes.lines, axes.collections
    assert (line.get_xydata().tolist(), line.get_color()) == ([[1, 2_000], [3, 4_000]], LINE.colour)
    assert (dots.get_offsets().tolist(), dots.get_sizes().tolist()) == ([[5, 600], [7, 800]], [4, 36])
    assert (*axes.get_xlim(), *axes.get_ylim()) == pytest.approx((0.9, 7, 0, 4_000), rel=0.1)
    assert axes.yaxis.get_major_formatter().format_ticks([0.5, 1_000, 1.5e6]) == ["0.5", "1,000", "1.5M"]


def test_a_plot_over_time_is_labelled_in_its_zone():
    noon_s = 1_900_000_000 // 86_400 * 86_400 + 12 * 3_600
    hours = Series("", GREY, [(noon_s, 1), (noon_s + 3 * 3_600, 2)])
    assert ">21:00<" in svg(Plot("", "", "", [hours], ZoneInfo("Asia/Tokyo")), "a")


def test_bars_reach_their_values_and_whiskers_span_their_intervals():
    (axes,) = draw(BARS).axes
    assert [(bar.get_center()[1], bar.get_width()) for bar in axes.patches] == [(0, 5), (2, 3)]
    assert [line.get_xydata().tolist() for line in axes.lines] == [[[4, 0], [7, 0]], [[1, 1], [9, 1]]]
    assert [label.get_text() for label in axes.texts] == ["both", "bounds", "x"]
    assert (axes.get_ylim(), axes.get_xlabel()) == ((2.4, -0.7), "USD")


def test_a_sale_with_no_offers_and_no_revenue_is_drawn_without_warnings(recwarn):
    svg(Plot("", "", "", [Series("none", GREY, [], [])]), "a")
    svg(BarChart("", "", [Bar("none", GREY, 0, (0, 0))]), "b")
    assert not recwarn.list


def test_dollars_markup_and_other_scripts_in_a_chart_stay_text(recwarn):
    name = '_$5 or $\\x <b> & id="a" url(#b) 帽子'
    figure = ElementTree.fromstring(chart_html(Plot(name, name, "", [Series(name, GREY, [(1, 1)])]), "a"))
    assert [text.strip() for text in figure.itertext()].count(name) == 3  # the title, legend and axis
    assert not recwarn.list


def test_a_chart_is_the_same_each_time_whatever_the_users_matplotlib_settings():
    first = svg(BARS, "a")
    with matplotlib.rc_context({"font.size": 30}):
        assert svg(BARS, "a") == first


def test_a_page_draws_its_charts_with_their_own_ids_and_refers_to_nothing_outside():
    html = page("", [Section("", [], [], [], [BARS, PLOT]), Section("", [], [], [], [BARS])])
    assert html.count('<svg role="img"') == 3
    assert all(colour in html for colour in (LINE.colour, DOTS.colour, "#778899"))
    ids, references = re.findall(r' id="(.*?)"', html), re.findall(r'(?:href="|url\()(.*?)[")]', html)
    assert len(ids) == len(set(ids))
    assert set() < set(references) <= {"data:,", *(f"#{name}" for name in ids)}
    assert not re.search(r"<script|src=|<\?xml|\.dtd|<metadata", html)


def test_a_page_shows_titles_cells_and_notes_as_text():
    rest = "<x5>", Table(["<x6>"], [["<x7>"]]), [("name", "<x8>")]
    html = page("<x0>", [Section("<x1>", ["<x2>", "d"], [["<x3>", "f"]], ["<x4>"], [], *rest)])
    assert [html.count(f"&lt;x{number}&gt;") for number in range(9)] == [2, 1, 1, 1, 1, 1, 1, 1, 1]
    assert "<x" not in html


def test_a_dot_grows_with_its_offers_and_a_run_without_offers_has_no_dots():
    terms = opening_terms({"stock": 2, "buyers": 4, "max_price": 20})
    tried = Outcome(ledger_of(terms, 1, 0, tallies={500: Tally(16, 8), 900: Tally(4, 1)}))
    examples = {"tried": tried, "idle": Outcome(ledger_of(terms, 1, 0))}
    _, dots, no_dots = sale_charts(examples, [], Demand("one", np.ones(1)), "")[3].series
    assert (dots.points, dots.radii, no_dots.points) == ([(5, 0.5), (9, 0.25)], [9, 5], [])
