"""A sale stored in format 1 goes on. The samples hold the state and the answers of the release at 7380df5."""

import json
from decimal import Decimal
from pathlib import Path
from statistics import median

import msgspec
import pytest

from sellthrough import SellthroughError
from sellthrough.compression import compress
from sellthrough.sale.events import Event, Purchase
from sellthrough.sale.remembered.offers import OfferState
from sellthrough.sale.stored import load_stored_offers, upgraded_offer
from sellthrough.state.formats import load_ledger
from tests.sale.sales import answer, arrive, command, restarted
from tests.support.stored import Stored

SAMPLE = json.loads(Path(__file__).with_name("format_1_sale.json").read_text())
LEARNED = json.loads(Path(__file__).with_name("format_1_learned.json").read_text())
NOW_MS = 11_000
DAY_MS = 86_400_000


def upgraded():
    stored = Stored()
    catalog = stored.catalog
    catalog.advance(NOW_MS)
    catalog.restore_sale("p", load_ledger(json.dumps(SAMPLE["ledger"])))
    catalog.restore_offers(map(upgraded_offer, msgspec.convert(SAMPLE["offers"], list[OfferState])))
    catalog.changed.add("p")  # so that the next save writes everything, in the current format
    return stored


@pytest.mark.parametrize("restarts", [0, 1])
def test_a_repeat_of_a_format_1_answer_is_byte_identical_and_changes_nothing(restarts):
    stored = upgraded()
    for _ in range(1 + restarts):
        for earlier in SAMPLE["answers"]:
            repeat = stored.catalog.apply(msgspec.convert(earlier["event"], Event), NOW_MS, NOW_MS)
            assert msgspec.json.encode(repeat).decode() == earlier["answer"]
        ledger = restarted(stored, NOW_MS).sales["p"].ledger
        assert (ledger.sold, ledger.revenue, ledger.results) == (2, 3_998, SAMPLE["ledger"]["results"])


def test_a_repeat_of_a_format_1_decline_leaves_a_later_cart_alone():
    catalog = upgraded().catalog
    command(catalog, "update", NOW_MS, add_stock=1)
    assert catalog.apply(Purchase("p", "declined", "reserve", attempt_id="second"), 10_000, NOW_MS).status == "reserved"
    assert answer(catalog, "declined", 0, "decline").status == "declined"
    assert catalog.sales["p"].ledger.reserved == 1


def test_a_format_1_order_is_refunded_as_one_item_with_the_new_fields():
    catalog = upgraded().catalog
    assert answer(catalog, "kept", NOW_MS, "cancel", quantity=2, attempt_id="two").available == 1
    refund = answer(catalog, "kept", NOW_MS, "cancel")
    assert (refund.status, refund.quantity, refund.total) == ("cancelled", 1, Decimal("19.99"))


def test_the_default_window_of_format_1_comes_to_run_from_the_sales_end():
    stored = upgraded()
    command(restarted(stored, 20 * DAY_MS), "close", 20 * DAY_MS)
    assert answer(restarted(stored, 45 * DAY_MS), "kept", 45 * DAY_MS, "cancel").status == "cancelled"


@pytest.mark.parametrize("name", LEARNED)
def test_a_sale_under_way_prices_on_from_what_it_had_learned(name):
    """Half of 2,000 buyers have come, with values from 30 to 50, and 46 is the best price. A new sale asks over 100."""
    before, catalog = LEARNED[name], Stored().catalog
    catalog.restore_sale("p", load_ledger(json.dumps(before)))
    prices = [arrive(catalog, f"new{minute}", 1_900_060_000_000 + 60_000 * minute).price for minute in range(9)]
    assert 35 < median(prices) < 50
    tallies = catalog.sales["p"].ledger.tallies
    assert {str(price): tally.taken for price, tally in tallies.items() if tally.taken} == {
        price: sales for price, (_, sales, _) in before["tallies"].items() if sales
    }
    assert sum(tally.offers for tally in tallies.values()) == 1_009


@pytest.mark.parametrize("in_format_3", [False, True])
@pytest.mark.parametrize("part", [None, "terms"])
def test_a_field_that_would_vanish_on_saving_is_refused(in_format_3, part):
    row = json.dumps(SAMPLE["ledger"])
    document = json.loads(msgspec.json.encode(load_ledger(row)) if in_format_3 else row)
    (document[part] if part else document)["colour"] = "red"
    with pytest.raises(SellthroughError, match=r"cannot keep .*`colour`"):
        load_ledger(json.dumps(document))


def test_an_offer_with_more_fields_than_this_release_knows_is_refused():
    offer = msgspec.structs.astuple(OfferState("p", "a", "offered", 0))
    assert load_stored_offers(compress(msgspec.msgpack.encode([offer])))[0].arrival_id == "a"
    with pytest.raises(SellthroughError, match="cannot keep"):
        load_stored_offers(compress(msgspec.msgpack.encode([[*offer, "a later field"]])))


def test_no_default_has_changed_since_ledgers_were_stored_without_them():
    row = b'{"format":3,"terms":{"stock":1,"buyers":1,"max_price":9},"number":1,"opened_ms":0,"stock":{"total":1}}'
    terms = load_ledger(row).terms
    assert {name: value for name, value in msgspec.structs.asdict(terms).items() if value} == {
        "stock": 1,
        "buyers": 1,
        "max_price": 9,
        "min_price": 1,
        "currency": "USD",
        "policy": "capped-ucb",
        "offer_ttl_ms": 300_000,
        "repeat_window_ms": 600_000,
        "cancel_window_ms": 30 * DAY_MS,
        "cancel_window_from_end": True,
        "max_quantity": 10,
        "traffic": "steady",
    }
