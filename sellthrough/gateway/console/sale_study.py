"""The slow parts of one sale's page: its outlook, its charts and the reason for its price."""

from dataclasses import dataclass
from datetime import tzinfo

from markupsafe import Markup

from sellthrough.analysis.reports.charts import COLOURS, GREY, Plot, Series, radii_for
from sellthrough.analysis.reports.pages import chart_html
from sellthrough.demand.answers import AtPrice
from sellthrough.outlook.estimate import outlook
from sellthrough.outlook.figures import Outlook
from sellthrough.outlook.learned import Learned, learned_demand
from sellthrough.outlook.price_reason import why_this_price
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.money import minor_per_major
from sellthrough.sale.summary import share_passed, start_ms
from sellthrough.state.history import Point

SHORTEST_SPAN_S = 10


@dataclass(frozen=True)
class SaleStudy:
    outlook: Outlook
    price_reason: str
    counts: dict[int, AtPrice]
    course_charts: list[Markup]
    demand_chart: Markup | None


def study_sale(ledger: Ledger, points: list[Point], now_ms: int, zone: tzinfo) -> SaleStudy:
    learned = learned_demand(ledger)
    course = course_plots(ledger, points, now_ms, zone) if ledger.last_price or ledger.offers.get("offered") else []
    return SaleStudy(
        outlook(ledger),
        why_this_price(ledger, learned),
        learned.answers.prices,
        [chart_html(plot, f"course{number}") for number, plot in enumerate(course)],
        chart_html(demand_plot(ledger, learned), "demand") if learned.curve else None,
    )


def course_plots(ledger: Ledger, recorded: list[Point], now_ms: int, zone: tzinfo) -> list[Plot]:
    """Price and stock, from the first recorded point until now or the sale's end."""
    terms, unit = ledger.terms, minor_per_major(ledger.terms.currency)
    until_ms = min(now_ms, ledger.closed_ms or now_ms, terms.ends_at_ms or now_ms)
    until_ms = max(until_ms, recorded[-1].at_ms) if recorded else until_ms  # carts are paid after the close
    points = [*recorded, Point(until_ms, ledger.last_price, ledger.remaining, ledger.seen)]
    times_s = [min(until_ms, max(point.at_ms, start_ms(ledger))) / 1000 for point in points]
    if times_s[-1] < times_s[0] + SHORTEST_SPAN_S:  # a line needs two ends
        points, times_s = [*points, points[-1]], [*times_s, times_s[0] + SHORTEST_SPAN_S]
    span_s = times_s[0], times_s[-1]

    offered = [(at_s, point.price / unit) for at_s, point in zip(times_s, points, strict=True) if point.price]
    prices = [Series("price offered", COLOURS[0], offered, line="steps")]
    if terms.usual_price:
        prices.append(Series("usual price", GREY, [(at_s, terms.usual_price / unit) for at_s in span_s], line="dashed"))

    left = [(at_s, point.remaining) for at_s, point in zip(times_s, points, strict=True)]
    stock = [Series("stock left", COLOURS[0], left, line="steps")]
    if terms.ends_at_ms is not None:
        plan: list[tuple[float, float]] = [(start_ms(ledger) / 1000, terms.stock), (terms.ends_at_ms / 1000, 0)]
        stock.append(Series("plan: evenly until the end", GREY, plan, line="dashed"))
    elif terms.buyers:
        shares = (share_passed(ledger, point.at_ms, point.arrivals) or 0 for point in points)
        plan = [(at_s, terms.stock * (1 - share)) for at_s, share in zip(times_s, shares, strict=True)]
        stock.append(Series("plan: evenly over the visitors", GREY, plan, line="dashed"))
    time = f"time, {zone}"
    return [Plot("Price", time, terms.currency, prices, zone), Plot("Stock", time, "items", stock, zone)]


def demand_plot(ledger: Ledger, learned: Learned) -> Plot:
    """A price with few offers has no dot, since one order in two offers would flatten the rest of the chart."""
    curve, unit = learned.curve, minor_per_major(ledger.terms.currency)
    assert curve is not None
    offers_per_taker = learned.answers.offers / learned.answers.taken
    counts = {price: at for price, at in learned.answers.prices.items() if at.offers >= offers_per_taker}
    seen = [(price / unit, at.taken / at.offers) for price, at in counts.items()]
    middle = list(zip((curve.prices / unit).tolist(), curve.middle.tolist(), strict=True))
    band = list(zip(curve.low.tolist(), curve.high.tolist(), strict=True))
    series = [
        Series("likely, with its 90% band", COLOURS[0], middle, band=band),
        Series("seen; larger dots had more offers", COLOURS[1], seen, radii_for([at.offers for at in counts.values()])),
    ]
    return Plot("Demand", f"price, {ledger.terms.currency}", "visitors who order", series, in_percent=True)
