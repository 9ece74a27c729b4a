import pytest

from sellthrough.demand.forecast import Traffic
from sellthrough.gateway.console.overview import Overview
from sellthrough.gateway.console.sale_study import course_plots
from sellthrough.gateway.console.standing import standing_of
from sellthrough.sale.ledger import SavedState
from sellthrough.sale.terms.reading import opening_terms
from sellthrough.state.history import Point
from tests.support.stored import ledger_of

HOUR_MS = 3_600_000
FORECAST = {"traffic": SavedState(1, Traffic(in_all=1_000))}


def sale(terms=(), **counts):
    counts = {"offers": {"offered": 1}, "results": {"confirmed": 1}} | counts
    return ledger_of(opening_terms({"stock": 100, "buyers": 1_000, "usual_price": 10, **dict(terms)}), 1, 0, **counts)


@pytest.mark.parametrize(
    ("ledger", "state", "pace", "concerns"),
    [
        (sale(sold=52, seen=500), "Selling", "On plan", []),
        (sale(sold=30, seen=500), "Selling", "20% behind", []),
        (sale(sold=60, seen=200), "Selling", "40% ahead", ["Selling out early"]),
        (sale({"ends_at": 72_000}, sold=60, seen=600, saved=FORECAST), "Selling", "50% ahead", []),  # a launch
        (sale(sold=100, seen=200), "Sold out", None, ["Sold out early"]),
        (sale(sold=100, seen=900), "Sold out", None, []),
        (sale(sold=50, seen=900), "Selling", "40% behind", ["Stock left near the end"]),
        (sale(seen=300, results={}), "Selling", "30% behind", ["Nobody has ordered"]),
        (sale(offers={}), "Selling", "On plan", ["No visitors yet"]),
        (sale(offers={"offered": 90, "stale": 10}), "Selling", "On plan", ["Visitors got no price"]),
        (sale(policy_error="it raised"), "Selling", "On plan", ["The policy has failed"]),
        (sale(status="paused"), "Paused", "On plan", ["Visitors get no price"]),
        (sale({"starts_at": 72_000}, offers={}), "Not started", None, []),
        (sale({"starts_at": 72_000}, seen=5), "Not started", None, ["Stopped until its start"]),
        (sale({"ends_at": 60}), "Closed", None, []),  # although no worker has closed it
    ],
)
def test_a_sales_state_pace_and_concerns(ledger, state, pace, concerns):
    standing = standing_of(ledger, 2 * HOUR_MS)
    assert (standing.state, standing.pace, [name for name, _ in standing.concerns]) == (state, pace, concerns)


def test_the_overview_sums_by_currency_and_is_searched_by_words_in_any_case():
    overview = Overview()
    overview.add("Straße 12 red", sale(charged=500, refunded=100), 0)
    overview.add("red hat", sale({"currency": "JPY"}, charged=7, status="closed"), 0)
    overview.add("blue hat", sale(earlier_sales=sale(charged=1).sales_with_refunds_due(0), status="paused"), 0)

    def ids(search, show=""):
        return [listed.product_id for listed in overview.matching(search, show)]

    assert overview.revenue == {"USD": 401, "JPY": 7}
    assert ids("RED strasse") == ["Straße 12 red"]
    assert [ids("hat", show) for show in ("open", "closed", "attention")] == [["blue hat"], ["red hat"], ["blue hat"]]


def test_the_charts_run_from_the_history_to_the_sale_as_it_is_beside_the_plan():
    recorded = [Point(0, None, 100, 0), Point(20_000, 900, 80, 100)]
    price, stock = course_plots(sale(sold=50, seen=400, last_price=1_200), recorded, 60_000, None)
    assert [series.points for series in price.series] == [[(20, 9), (60, 12)], [(0, 10), (60, 10)]]
    assert [series.points for series in stock.series] == [
        [(0, 100), (20, 80), (60, 50)],
        [(0, 100), (20, 90), (60, 60)],
    ]


def test_without_a_history_the_charts_still_span_some_time():
    for plot in course_plots(sale(last_price=1_200), [], 60_000, None):
        assert [(series.points[0][0], series.points[-1][0]) for series in plot.series] == [(60, 70)] * 2
