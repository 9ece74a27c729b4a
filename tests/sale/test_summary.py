"""The figures that a sale reports."""

from datetime import UTC, datetime

from sellthrough import Pricer
from sellthrough.outlook import SummaryWithOutlook
from sellthrough.sale.summary import PriceCounts
from sellthrough.sale.terms.reading import TERMS
from tests.sale.sales import pricer


def test_a_summary_has_exactly_the_keys_that_its_type_declares():
    sale = pricer()
    sale.offer("a")
    assert set(sale.summary()) == set(SummaryWithOutlook.__annotations__)
    assert set(sale.summary()["prices"][0]) == set(PriceCounts.__annotations__)


def test_every_term_can_be_read_back():
    rules = {"usual_price": "19.99", "price_ending": "0.99", "price_interval": 60, "max_step": 0.5, "seed": 4}
    rules |= {"unsold_value": "3.00", "traffic": "launch", "prior": [{"price": "9.99", "offers": 5, "sales": 1}]}
    status = Pricer(stock=5, buyers=50, policy="adaptive", prices=["19.99", "24.99"], **rules).summary()
    assert {name: status[name] for name in rules} == rules
    assert (status["allowed_prices"], set(TERMS) - status.keys()) == (["19.99", "24.99"], set())


def test_a_busy_sale_reports_every_figure():
    sale = pricer(product_id=7, stock=6, buyers=40, min_price=2, max_price=30, currency="EUR", hold=True, ends_at=90.5)
    for id in "abcde":
        sale.offer(id, now=0)
    for id in "abc":
        sale.buy(id)
    sale.cancel("a")
    sale.cancel("b")
    sale.decline("d")
    sale.update(price=5)
    sale.offer("f", buyer_id="ann")
    sale.offer("reload", buyer_id="ann")
    sale.offer("g")
    sale.buy("g")
    sale.pause()
    sale.offer("h")
    sale.offer("i")
    not_given = dict.fromkeys(TERMS.keys() - {"prices"})
    assert sale.summary() | {"opened_at": None, "outlook": None} == not_given | {
        "product_id": "7",
        "sale": 1,
        "status": "paused",
        "policy": "fixed",
        "currency": "EUR",
        "opened_at": None,
        "stock": 6,
        "sold": 2,
        "stock_remaining": 4,
        "held": 2,
        "open_offers": 2,
        "revenue": "24.99",
        "refunded": "39.98",
        "last_price": "5.00",
        "buyers": 40,
        "buyers_seen": 9,
        "ends_at": "1970-01-01T00:01:30.500Z",
        "min_price": "2.00",
        "max_price": "30.00",
        "offer_ttl": 10,
        "hold": True,
        "offers": {"offered": 8, "paused": 2},
        "results": {"confirmed": 4, "cancelled": 2, "declined": 1},
        "prices": [{"price": "5.00", "offers": 2, "sales": 1}, {"price": "19.99", "offers": 5, "sales": 3}],
        "carts": 0,
        "reserved": 0,
        "carts_expired": 0,
        "returned": 0,
        "starts_at": None,
        "cart_ttl": 10,
        "max_cart_time": 30,
        "max_quantity": 10,
        "max_per_buyer": None,
        "price_step": None,
        "cancel_window": 100,
        "earlier_sales": [],
        "policy_error": None,
        **dict.fromkeys(("allowed_prices", "usual_price", "price_ending", "price_interval", "max_step")),
        **dict.fromkeys(("unsold_value", "delta", "alpha", "prior", "policy_options")),
        "traffic": "steady",
        "repeat_window": 20,
        "cancel_window_from_end": False,
        "seed": 0,
        "price": "5.00",
        "outlook": None,
    }


def test_a_new_sale_has_no_last_price_and_was_opened_just_now():
    summary = pricer().summary()
    assert (summary["last_price"], summary["ends_at"], summary["revenue"]) == (None, None, "0.00")
    assert abs(datetime.now(UTC) - datetime.fromisoformat(summary["opened_at"])).total_seconds() < 3_600


def test_a_quote_is_open_but_holds_nothing():
    sale = pricer()
    sale.offer("a", now=0)
    assert (sale.summary()["open_offers"], sale.summary()["held"]) == (1, 0)
