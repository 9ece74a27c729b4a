"""How long an order can be cancelled, and that it is forgotten afterwards."""

import pytest

from tests.sale.sales import TERMS, answer, arrive, command, on_sale, pricer, restarted

DAY = 86_400
DAY_MS = 1_000 * DAY


def with_an_order(**terms):
    sale = pricer(**{"cancel_window": None} | terms)
    sale.offer("a", now=0)
    sale.buy("a")
    return sale


@pytest.mark.parametrize(("day", "status"), [(45, "cancelled"), (50, "cancelled"), (50.001, "unknown_offer")])
def test_by_default_the_window_runs_thirty_days_from_ends_at(day, status):
    assert with_an_order(ends_at=20 * DAY).cancel("a", now=day * DAY).status == status


def test_by_default_the_window_stays_open_as_long_as_the_sale():
    assert with_an_order().cancel("a", now=400 * DAY).status == "cancelled"


@pytest.mark.parametrize(("day", "status"), [(45, "cancelled"), (50.001, "unknown_offer")])
def test_by_default_the_window_runs_from_an_early_close(day, status):
    sale = with_an_order(ends_at=100 * DAY)
    sale.offer("b", now=20 * DAY)
    sale.close()
    assert sale.cancel("a", now=day * DAY).status == status


def test_a_window_given_at_open_runs_from_the_offer():
    assert with_an_order(cancel_window=30 * DAY).cancel("a", now=45 * DAY).status == "unknown_offer"


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize(("day", "status"), [(45, "cancelled"), (90, "cancelled"), (90.001, "unknown_offer")])
def test_a_raised_window_covers_earlier_orders(closed, day, status):
    sale = with_an_order(cancel_window=30 * DAY)
    if closed:
        sale.close()
    sale.offer("b", now=29 * DAY)
    sale.update(cancel_window=90 * DAY)
    assert sale.cancel("a", now=day * DAY).status == status


@pytest.mark.parametrize("days_between_restarts", [1, 44])
@pytest.mark.parametrize("reopened", [False, True])
@pytest.mark.parametrize(
    ("terms", "raised"),
    [({"ends_at": 20 * DAY}, False), ({"ends_at": DAY}, True), ({"ends_at": DAY, "cancel_window": 30 * DAY}, True)],
    ids=["default", "default raised", "given and raised"],
)
def test_a_refund_on_day_45_survives_restarts_and_all_is_forgotten_in_the_end(
    terms, raised, reopened, days_between_restarts
):
    stored = on_sale(**{"cancel_window": None} | terms)
    for id in ("a", "reload"):
        arrive(stored.catalog, id, 0, "ann")
    answer(stored.catalog, "reload", quantity=2)
    restarted(stored, 21 * DAY_MS)
    if raised:
        assert command(stored.catalog, "update", 21 * DAY_MS, cancel_window=60 * DAY).status == "applied"
    if reopened:
        assert command(stored.catalog, "open", 21 * DAY_MS, **TERMS, ends_at=22 * DAY).sale == 2
    for day in range(22, 45, days_between_restarts):
        restarted(stored, day * DAY_MS)
    assert answer(restarted(stored, 45 * DAY_MS), "reload", 45 * DAY_MS, "cancel", quantity=1).status == "cancelled"
    catalog = restarted(stored, 62 * DAY_MS)
    assert not (stored.sales or stored.offers or catalog.sales or catalog.offers)


def test_a_raised_window_covers_the_orders_of_an_earlier_sale():
    stored = on_sale(cancel_window=None)
    arrive(stored.catalog, "a")
    answer(stored.catalog, "a")
    command(stored.catalog, "close", DAY_MS)
    assert command(restarted(stored, 2 * DAY_MS), "open", 2 * DAY_MS, **TERMS, ends_at=4 * DAY).sale == 2
    assert command(stored.catalog, "update", 3 * DAY_MS, cancel_window=90 * DAY).status == "applied"
    assert answer(restarted(stored, 90 * DAY_MS), "a", 90 * DAY_MS, "cancel").status == "cancelled"
    catalog = restarted(stored, 125 * DAY_MS)
    assert not (catalog.sales or catalog.offers)


@pytest.mark.parametrize("restart", [False, True])
def test_an_order_kept_for_its_buyers_limit_does_not_count_against_the_next_sale(restart):
    stored = on_sale(max_per_buyer=2)
    arrive(stored.catalog, "old", 0, "ann")
    answer(stored.catalog, "old", quantity=2)
    command(restarted(stored, 1_000_000), "close", 1_000_000)
    command(restarted(stored, 2_000_000), "open", 2_000_000, **TERMS | {"max_per_buyer": 2, "cancel_window": None})
    catalog = restarted(stored, 2_000_000) if restart else stored.catalog
    assert answer(catalog, "old", 2_000_000, "cancel").status == "expired"
    arrive(catalog, "new", 2_000_000, "ann")
    assert answer(catalog, "new", 2_000_000, quantity=2).status == "confirmed"
    assert (catalog.sales["p"].ledger.sale, catalog.sales["p"].ledger.sold) == (2, 2)


@pytest.mark.parametrize("terms", [{}, {"cancel_window": 30 * DAY}])
def test_a_refund_just_before_its_order_would_be_forgotten_can_be_repeated(terms):
    sale = with_an_order(**terms)
    refund = sale.cancel("a", now=30 * DAY + 9, attempt_id="r")
    assert refund.status == "cancelled"
    assert sale.cancel("a", now=30 * DAY + 28, attempt_id="r") == refund
