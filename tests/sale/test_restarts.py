"""A catalog that is saved and loaded carries on as if it had not been."""

import pytest

from tests.sale.sales import answer, arrive, command, on_sale, restarted


def test_a_purchase_under_a_reload_can_be_cancelled_after_the_repeat_window():
    stored = on_sale()
    for id in "ab":
        arrive(restarted(stored), id, 0, "ann")
    assert answer(restarted(stored), "b").status == "confirmed"
    restarted(stored)
    assert answer(restarted(stored, 110_000), "b", 110_000, "cancel").status == "cancelled"


def test_a_buyer_with_two_open_offers_is_shown_the_newer():
    stored = on_sale()
    arrive(stored.catalog, "a", 0, "ann")
    newer = arrive(stored.catalog, "b", 11_000, "ann")
    assert arrive(restarted(stored), "c", 12_000, "ann").expires_at == newer.expires_at


@pytest.mark.parametrize(("restart_ms", "status"), [(10_000, "all_held"), (10_001, "offered")])
def test_a_hold_lapses_on_time_and_once(restart_ms, status):
    stored = on_sale(stock=1, hold=True)
    arrive(stored.catalog, "a")
    restarted(stored)
    assert arrive(restarted(stored, restart_ms), "b", restart_ms).status == status
    stored.catalog.advance(25_000)
    assert [arrive(stored.catalog, id, 25_000).status for id in "cd"] == ["offered", "all_held"]


def test_an_offer_is_still_known_on_the_last_millisecond_of_its_window():
    stored = on_sale()
    offer = arrive(stored.catalog, "a")
    assert arrive(restarted(stored, 30_000), "a", 30_000) == offer


def test_a_repeated_command_is_still_recognised():
    stored = on_sale()
    first = command(restarted(stored), "update", 0, "c", add_stock=1)
    assert command(restarted(stored), "update", 0, "c", add_stock=1) == first


def test_a_sale_still_closes_at_its_end_and_is_then_forgotten():
    stored = on_sale(ends_at=50)
    restarted(stored)
    assert command(restarted(stored, 50_001), "pause", 50_001).reason.startswith("cannot pause: the sale is closed")
    assert arrive(restarted(stored, 160_001), "a", 160_001).status == "unknown_product"
