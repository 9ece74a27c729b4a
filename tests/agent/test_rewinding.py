"""A rewind of the stored tables, as a worker makes it, against one of a catalog in memory, as a replay does."""

import random
from types import SimpleNamespace

import pytest

from sellthrough.demand.forecast import TRAFFIC
from sellthrough.demand.observations import OBSERVATIONS
from sellthrough.rewinding import Rewind, latest_time_ms, rewind_catalog
from sellthrough.sale.events import Arrival, Command, Purchase
from sellthrough.sale.rules.catalog import Catalog
from sellthrough.state.formats import PROGRESS, EarlyEvent, Progress
from sellthrough.state.rewinding import rewind_tables
from tests.sale.sales import arrive, command, on_sale
from tests.support.stored import Stored, TableInMemory

START, DAY = 1_800_000_000_000, 86_400_000


def rewind(stored, now_ms, early=None):
    progress, watermark_ms = TableInMemory("progress"), stored.catalog.offers.watermark_ms
    progress[0, PROGRESS] = Progress(1, {}, watermark_ms)
    tables = SimpleNamespace(
        sales=stored.sales,
        offers=stored.offers,
        forgotten_sales=stored.forgotten,
        early_events=early or TableInMemory("early_events"),
        progress=progress,
    )
    stored.save(watermark_ms)
    list(rewind_tables(tables, 0, Rewind(now_ms, watermark_ms, now_ms)))
    stored.catalog = Catalog(progress[0, PROGRESS].watermark_ms)
    stored.load()
    assert latest_time_ms(stored.catalog) == now_ms
    return stored.catalog


@pytest.mark.parametrize("ahead_ms", [40_000, 7_200_000])
@pytest.mark.parametrize("seed", range(6))
def test_counts_stay_right_and_a_replay_decides_alike(seed, ahead_ms):
    chance, stored, replay, now_ms, ids = random.Random(seed), Stored(), Catalog(0), START, []

    def both(event):
        assert stored.catalog.apply(event, now_ms, now_ms) == replay.apply(event, now_ms, now_ms)

    def advance():
        for catalog in (stored.catalog, replay):
            catalog.advance(now_ms)
        stored.save(now_ms)
        ledger, states = stored.catalog.sales["p"].ledger, replay.offers.unpacked.values()
        assert ledger == replay.sales["p"].ledger
        assert ledger.open_offers == sum(state.is_open(now_ms) for state in states)
        assert ledger.reserved == sum(state.order.reserved for state in states if state.order)
        assert ledger.sold + ledger.held <= 60

    def sell():
        nonlocal now_ms
        for _ in range(80):
            now_ms += chance.randrange(500)
            ids.append(f"a{len(ids)}")
            both(Arrival("p", ids[-1], f"b{chance.randrange(99)}"))
            if chance.random() < 0.5:
                both(Purchase("p", chance.choice(ids[-120:]), chance.choice(["buy", "reserve", "decline", "cancel"])))
            advance()

    terms = {"stock": 60, "max_price": 100, "policy": "adaptive", "offer_ttl": 30, "repeat_window": 60, "cart_ttl": 30}
    both(
        Command(
            "p", "open", None, terms | {"hold": bool(seed % 2), "price_interval": 5, "ends_at": (START + DAY) / 1e3}
        )
    )
    sell()
    true_ms, now_ms = now_ms, now_ms + ahead_ms
    sell()
    now_ms = true_ms + 1
    rewind_catalog(replay, now_ms, now_ms)
    ledger = rewind(stored, now_ms).sales["p"].ledger
    traffic, observations = TRAFFIC.copy_from(ledger.saved), OBSERVATIONS.copy_from(ledger.saved)
    assert max(traffic.marks[-1][0], observations.planned_ms, observations.cohorts[-1].until_ms) <= now_ms
    sell()
    now_ms += ahead_ms + 200_000
    advance()
    assert replay.sales["p"].ledger.held == 0


def test_a_forgotten_offer_stays_forgotten_though_its_row_is_kept_for_another():
    stored = on_sale()
    arrive(stored.catalog, "gone", 3_000)
    arrive(stored.catalog, "kept", 9_000)
    stored.save(0)
    assert len(stored.offers) == 1
    stored.catalog.advance(35_000)
    catalog = rewind(stored, 10_000)
    assert catalog.apply(Purchase("p", "gone"), 10_000, 10_000).status == "unknown_offer"
    assert catalog.apply(Purchase("p", "kept"), 10_000, 10_000).status == "confirmed"
    assert catalog.sales["p"].ledger.open_offers == 0


def test_refusals_and_waiting_events_are_kept_no_longer_than_usual():
    stored, early = on_sale(), TableInMemory("early_events")
    stored.catalog.advance(DAY)
    assert stored.catalog.apply(Arrival("p", "a"), 1_000, DAY).status == "stale"
    early[0, "1:1"] = EarlyEvent(Purchase("p", "b"), 1_000, DAY)
    rewind(stored, 2_000, early).advance(22_001)
    stored.save(22_001)
    assert (len(stored.offers), early[0, "1:1"].read_ms) == (0, 2_000)


@pytest.mark.parametrize("is_forgotten", [False, True])
def test_a_sale_that_the_seller_closed_stays_closed_and_can_be_opened_again(is_forgotten):
    stored = on_sale()
    command(stored.catalog, "close", DAY)
    stored.catalog.advance(DAY * (1 + is_forgotten))
    catalog = rewind(stored, 1_000)
    assert arrive(catalog, "a", 1_000).status == ("unknown_product" if is_forgotten else "closed")
    assert command(catalog, "open", 2_000, stock=1, max_price=9, buyers=9).sale == 2
