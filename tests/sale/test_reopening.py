"""A sale that has ended: postponing it, opening the next, and old commands that are delivered again."""

import pytest

from sellthrough.sale import limits
from sellthrough.sale.events import Command
from tests.sale.sales import TERMS, answer, arrive, command, on_sale, pricer, refusal, restarted, under_revision

LONG_AFTER_MS = 10**7


@pytest.mark.parametrize(("stopped_by", "status"), [(None, "offered"), ("pause", "paused")])
def test_a_later_end_lets_a_sale_that_has_ended_go_on_as_it_was(stopped_by, status):
    stored = on_sale(ends_at=50)
    arrive(stored.catalog, "a")
    answer(stored.catalog, "a")
    if stopped_by:
        command(stored.catalog, stopped_by)
    catalog = restarted(stored, 60_000)
    assert "has passed" in command(catalog, "update", 60_000, ends_at=55).reason
    assert command(catalog, "update", 60_000, ends_at=900).status == "applied"
    catalog = restarted(stored, 800_000)
    assert (arrive(catalog, "b", 800_000).status, catalog.sales["p"].ledger.sold) == (status, 1)
    assert restarted(stored, 900_001).sales["p"].ledger.status == "closed"


@pytest.mark.parametrize("closed_at", [40, 50, 60])
def test_a_sale_that_the_seller_closed_stays_closed(closed_at):
    sale = pricer(ends_at=50)
    sale.offer("a", now=closed_at)
    sale.close()
    sale.offer("b", now=70)
    assert refusal(sale.update, ends_at=900) == "cannot update: the sale is closed"


def test_a_product_whose_end_has_just_passed_can_be_opened_again():
    assert command(on_sale(ends_at=50).catalog, "open", 50_001, **TERMS).sale == 2


@pytest.mark.parametrize("now_ms", [30_000, LONG_AFTER_MS], ids=["closed", "forgotten"])
def test_an_old_open_puts_nothing_on_sale_and_a_new_one_gets_the_next_number(now_ms):
    stored = on_sale()
    command(stored.catalog, "close", 20_000)
    catalog = restarted(stored, now_ms)
    assert ("p" in catalog.sales) == (now_ms < LONG_AFTER_MS)
    old = catalog.apply(Command("p", "open", terms=TERMS), 0, now_ms)
    assert (old.status, "old one" in old.reason) == ("refused", True)
    assert command(restarted(stored, now_ms), "open", now_ms, **TERMS).sale == 2
    assert not restarted(stored, now_ms).forgotten


def test_a_close_and_an_open_that_are_read_late_count_by_their_own_timestamps():
    catalog = on_sale().catalog
    catalog.apply(Command("p", "close"), 1_000, 90_000)
    assert catalog.apply(Command("p", "open", terms=TERMS), 2_000, 90_000).sale == 2


@pytest.mark.parametrize(("action", "terms", "at_ms"), [("close", {}, 20_000), ("update", {"stock": 99}, 10_000)])
def test_an_old_command_does_not_reach_the_next_sale(action, terms, at_ms):
    stored = on_sale()
    command(stored.catalog, "close", 20_000)
    command(stored.catalog, "open", 30_000, **TERMS)
    assert restarted(stored, 40_000).apply(Command("p", action, terms=terms), at_ms, 40_000).status == "refused"


def test_the_products_that_ended_first_make_room_among_the_forgotten(monkeypatch):
    monkeypatch.setattr(limits, "FORGOTTEN_SALES_PER_PARTITION", 20)
    stored = on_sale()
    for number in range(21):
        stored.catalog.command(Command(str(number), "open", terms=TERMS), 0)
        stored.catalog.command(Command(str(number), "close"), number)
    assert sorted(map(int, restarted(stored, LONG_AFTER_MS).forgotten)) == list(range(2, 21))


def test_a_sale_that_ended_under_release_0_2_comes_back_paused_also_in_its_recording():
    catalog = under_revision(3, ends_at=50)
    catalog.advance(60_000)
    command(catalog, "close", 60_000)
    catalog.revisions["rules"] = 4
    command(catalog, "update", 60_000, ends_at=900)
    assert arrive(catalog, "a", 60_000).status == "paused"
