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
    assert not (stored.sales or stored.offers or catalog.sales or catalog.offers.by_product)
