"""Verifying a journal, and pricing recorded traffic anew."""

import json

import msgspec
import pytest

from sellthrough.analysis.files.recording import Line, State
from sellthrough.analysis.replay import preparing
from sellthrough.analysis.replay.offline import replay
from sellthrough.analysis.replay.preparing import with_openings
from sellthrough.analysis.replay.verify import verify
from sellthrough.errors import InvalidInput
from sellthrough.sale.terms.reading import opening_terms
from tests.support.recordings import answered, opened, recorded_sale, viewed, with_answer
from tests.support.stored import ledger_of

AT_TEN = {"stock": 5, "buyers": 9, "max_price": 20, "policy": "fixed", "price": 10}


@pytest.mark.parametrize(
    ("rewrite", "is_same"),
    [
        (lambda answer: answer, True),
        (lambda answer: {"status": answer["status"], "price": answer["price"]}, True),
        (lambda answer: answer | {"price": "10.01"}, False),
        (lambda answer: {"status": answer["status"]}, False),
        (lambda answer: None, False),
    ],
    ids=["respaced", "fewer fields", "another price", "no price", "no answer"],
)
def test_verify_stops_at_the_first_answer_that_means_something_else(rewrite, is_same):
    lines = recorded_sale(AT_TEN, [15, 5, 15])
    original = bytes(lines[4].answer)
    lines[4].answer = msgspec.Raw(json.dumps(rewrite(json.loads(original))))
    count, difference = verify([lines[:2], lines[2:]])
    if is_same:
        assert (count, difference) == (7, None)
    else:
        assert (count, difference.line, difference.recomputed) == (3, lines[4], original)


def under_way(**ledger):
    return Line(state=State({"hat": ledger_of(opening_terms(AT_TEN), sale=1, opened_ms=0, **ledger)}))


def test_a_recording_that_starts_during_a_sale_goes_on_from_its_state():
    lines = [under_way(sold=5), with_answer(viewed("a"), "sold_out")]
    assert verify([lines]) == (1, None)
    assert replay([lines], has_watermarks=True)[0].offers == {"sold_out": 1}


def test_a_replayed_buyer_pays_up_to_the_recorded_price_and_declines_above_it():
    prices = {"a": 9.99, "b": 10, "c": 12, "d": None, "e": 1, "f": 2}
    lines = [opened(**AT_TEN), *(viewed(arrival, price) for arrival, price in prices.items())]
    replayed, ledgers = replay([lines, [*map(answered, "abcde"), answered("f", "decline")]], has_watermarks=False)
    assert (replayed.offers, replayed.results) == ({"offered": 6}, {"applied": 1, "confirmed": 3, "declined": 3})
    assert (replayed.buyers.priced_out, ledgers["hat"].revenue) == (2, 3_000)


@pytest.mark.parametrize(
    ("has_watermarks", "between", "offered"), [(False, [], 2), (True, [], 1), (True, [Line(watermark_ms=99_000)], 2)]
)
def test_held_items_lapse_by_the_recorded_watermarks_or_else_by_the_clock(has_watermarks, between, offered):
    lines = [opened(**AT_TEN | {"stock": 1, "hold": True, "offer_ttl": 5}), viewed("a"), *between]
    assert replay([[*lines, viewed("b", at_ms=99_000)]], has_watermarks)[0].offers["offered"] == offered


def prepared(lines, **given):
    """Each product's terms and status after a replay, and the warnings."""
    warnings = []
    _, ledgers = replay(with_openings([lines], given, warnings.append), has_watermarks=False)
    sales = {
        product: (ledger.terms.stock, ledger.terms.buyers, ledger.terms.max_price, ledger.status, ledger.seen)
        for product, ledger in ledgers.items()
    }
    return sales, warnings


@pytest.mark.parametrize(
    ("ledger", "sales"),
    [
        ({"sold": 2, "seen": 3}, {"hat": (3, 6, 2_000, "open", 0)}),
        ({"seen": 30, "status": "paused"}, {"hat": (5, 1, 2_000, "paused", 0)}),
        ({"sold": 5}, {}),
        ({"status": "closed"}, {}),
    ],
)
def test_a_sale_under_way_is_opened_with_what_it_had_left(ledger, sales):
    assert prepared([under_way(**ledger)]) == (sales, [])


def test_products_never_opened_need_a_price_and_get_the_defaults_with_a_warning():
    assert prepared([viewed("a")], usual_price=4) == (
        {"hat": (100, 1_000, 800, "open", 1)},
        ["1 product was never opened, and got --stock 100, --buyers 1000"],
    )
    assert prepared([viewed("a")]) == (
        {},
        ["1 product had arrivals with no sale and no price; give --max-price"],
    )


def test_given_terms_open_only_the_products_that_the_recording_leaves_open_to_guess():
    lines = [opened(), viewed("a"), viewed("b", 7, product="cap"), with_answer(viewed("c", product="x"), "closed")]
    sales = {"hat": (10, 100, 10_000, "open", 1), "cap": (2, 3, 400, "open", 1)}
    assert prepared(lines, stock=2, buyers=3, max_price=4) == (sales, [])


def test_terms_that_cannot_open_a_product_are_refused_with_its_name():
    with pytest.raises(InvalidInput, match=r"cannot open .*hat"):
        prepared([viewed("a", 7)], min_price=8, max_price=7)


def test_a_recording_that_opens_its_own_sale_keeps_its_events_and_loses_its_watermarks():
    events = [opened(), viewed("a", 7), answered("a")]
    assert list(with_openings([[Line(watermark_ms=1), *events]], {}, pytest.fail)) == [events]


def test_an_added_opening_comes_at_the_time_and_in_the_partition_of_its_first_arrival():
    arrival = msgspec.structs.replace(viewed("a", 7, at_ms=5), partition=3)
    ((opening, _),) = with_openings([[arrival]], {"max_price": 7}, lambda _: None)
    assert (opening.partition, opening.now_ms, opening.at_ms) == (3, 5, 5)


@pytest.mark.parametrize("given", [{"prices": [3, 4]}, {"policy": "fixed", "price": 4}])
def test_a_given_ladder_or_price_stands_in_for_the_logged_price(given):
    sales, _ = prepared([viewed("a", 7), viewed("b", product="cap")], **given)
    assert sales == dict.fromkeys(["hat", "cap"], (100, 1_000, 400, "open", 1))


def test_only_the_latest_dearer_offers_are_remembered(monkeypatch):
    monkeypatch.setattr(preparing, "OFFERS_REMEMBERED", 2)
    buyers = preparing.RecordedBuyers()
    for arrival in "abc":
        buyers.note_offer(viewed(arrival, 5), 6)
    assert [buyers.answer(answered(arrival).event).action for arrival in "abc"] == ["buy", "decline", "decline"]
