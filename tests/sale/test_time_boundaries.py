"""Each deadline, on its last millisecond and on the next. Offers last 10 s, repeats 20 s more, cancels 100 s more."""

from datetime import UTC, datetime

import pytest

from sellthrough.sale.events import Arrival
from sellthrough.sale.rules.catalog import Catalog
from tests.sale.sales import TERMS, answer, arrive, command, opened, pricer, refusal

on_time_and_late = pytest.mark.parametrize("late", [0, 1], ids=["last_ms", "next_ms"])


@on_time_and_late
def test_an_arrival_is_stale_once_older_than_an_offer_lasts(late):
    assert opened().arrive(Arrival("p", "a"), 2_000, 12_000 + late).status == ("stale" if late else "offered")


@on_time_and_late
@pytest.mark.parametrize("watermark_follows", [False, True])
def test_a_reload_shows_the_same_offer_until_it_expires(late, watermark_follows):
    catalog = opened()
    arrive(catalog, "a", 0, "ann")
    catalog.advance((10_000 + late) * watermark_follows)
    assert arrive(catalog, "b", 10_000 + late, "ann").expires_at.timestamp() == (20.001 if late else 10)


def test_an_old_offer_that_lapses_leaves_its_buyers_newer_one():
    catalog = opened()
    arrive(catalog, "a", 0, "ann")
    newer = arrive(catalog, "b", 11_000, "ann")
    catalog.advance(12_000)
    assert arrive(catalog, "c", 12_000, "ann").expires_at == newer.expires_at


@on_time_and_late
def test_an_offer_is_remembered_for_the_repeat_window_after_it_expires(late):
    catalog = opened()
    arrive(catalog, "a", 1_000)
    catalog.advance(31_000 + late)
    assert answer(catalog, "a", 31_000 + late).status == ("unknown_offer" if late else "expired")


@on_time_and_late
def test_a_refusal_is_repeated_for_the_repeat_window(late):
    catalog = opened()
    command(catalog, "pause")
    arrive(catalog, "a", 1_000)
    command(catalog, "resume", 1_000)
    catalog.advance(21_000 + late)
    assert arrive(catalog, "a", 21_000 + late).status == ("offered" if late else "paused")


@on_time_and_late
def test_an_unknown_product_is_repeated_for_ten_minutes(late):
    catalog = Catalog(0)
    arrive(catalog, "a", 1_000)
    command(catalog, "open", 1_000, **TERMS)
    catalog.advance(601_000 + late)
    assert arrive(catalog, "a", 601_000 + late).status == ("offered" if late else "unknown_product")


@on_time_and_late
@pytest.mark.parametrize("bought_as", ["a", "reload"])
def test_a_purchase_can_be_cancelled_for_the_cancel_window_after_the_offer_expires(late, bought_as):
    catalog = opened()
    for id in ("a", "reload"):
        arrive(catalog, id, 1_000, "ann")
    answer(catalog, bought_as, 2_000)
    catalog.advance(111_000 + late)
    assert answer(catalog, bought_as, 111_000 + late, "cancel").status == ("unknown_offer" if late else "cancelled")


def test_a_short_cancel_window_does_not_shorten_the_repeat_window():
    catalog = opened(cancel_window=1)
    arrive(catalog, "a")
    first = answer(catalog, "a")
    catalog.advance(30_000)
    assert answer(catalog, "a", 30_000) == first


@on_time_and_late
def test_a_sale_makes_offers_until_just_before_its_end(late):
    assert arrive(opened(ends_at=50), "a", 49_999 + late).status == ("closed" if late else "offered")


@on_time_and_late
def test_a_sale_takes_commands_until_the_watermark_passes_its_end(late):
    catalog = opened(ends_at=50)
    assert catalog.is_due(50_000 + late) == late
    catalog.advance(50_000 + late)
    assert command(catalog, "pause", 50_000 + late).status == ("refused" if late else "applied")


@on_time_and_late
def test_an_end_must_lie_ahead(late):
    reason = "ends_at 1970-01-01T00:00:05.000Z has passed" if late else None
    assert command(Catalog(0), "open", 4_999 + late, **TERMS, ends_at=5).reason == reason
    assert command(opened(), "update", 4_999 + late, ends_at=5).reason == reason


def test_a_postponed_end_replaces_the_first():
    catalog = opened(ends_at=50)
    command(catalog, "update", ends_at=70)
    catalog.advance(60_000)
    assert arrive(catalog, "a", 60_000).status == "offered"
    catalog.advance(70_001)
    assert command(catalog, "resume", 70_001).reason.startswith("cannot resume: the sale is closed")


@on_time_and_late
@pytest.mark.parametrize("closed_by", ["command", "ends_at"])
def test_a_closed_sale_is_forgotten_when_none_of_its_offers_can_matter(late, closed_by):
    catalog = opened(ends_at=5)
    if closed_by == "command":
        command(catalog, "close", 4_000)
    now_ms = (114_000 if closed_by == "command" else 115_000) + late
    catalog.advance(now_ms)
    assert arrive(catalog, "a", now_ms).status == ("unknown_product" if late else "closed")


def test_a_new_offer_ttl_applies_at_once_and_to_new_offers_alone():
    sale = pricer()
    sale.offer("a", now=0)
    sale.update(offer_ttl=2)
    assert [sale.offer(id).expires_at.timestamp() for id in "ab"] == [10, 2]


def test_a_watermark_that_goes_back_reopens_nothing():
    catalog = opened(stock=1, hold=True)
    arrive(catalog, "a")
    catalog.advance(11_000)
    catalog.advance(1_000)
    answer(catalog, "a", 11_000, "decline")
    assert [arrive(catalog, id, 11_000).status for id in "bc"] == ["offered", "all_held"]


def test_a_pricer_uses_the_systems_clock_until_it_is_given_one():
    assert abs(pricer().offer("a").expires_at - datetime.now(UTC)).total_seconds() < 3_600
    sale = pricer()
    assert [sale.offer(id, now).expires_at.timestamp() for id, now in [("a", "2.5"), ("b", None)]] == [12.5, 12.5]


def test_a_pricer_judges_a_new_end_by_its_own_clock():
    sale = pricer()
    sale.offer("a", now=0)
    sale.buy("a", now=8)
    assert "has passed" in refusal(sale.update, ends_at=8)
    sale.update(ends_at=8.001)


@pytest.mark.parametrize("now", [float("nan"), 3e11, "noon"])
def test_a_pricer_refuses_an_impossible_time(now):
    assert refusal(pricer().offer, "a", now).startswith("now must be")


def test_offers_made_in_the_same_millisecond_are_all_forgotten():
    catalog = opened()
    for id in "abc":
        arrive(catalog, id)
    catalog.advance(10_001)
    catalog.advance(30_001)
    assert {answer(catalog, id, 30_001).status for id in "abc"} == {"unknown_offer"}
