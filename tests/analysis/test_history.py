"""From recorded lines to each sale's visits."""

from decimal import Decimal

import pytest

from sellthrough.analysis.backtest.history import Visit, histories
from sellthrough.analysis.files.recording import Line
from sellthrough.sale.events import Arrival, Command
from tests.support.recordings import answered, opened, viewed, with_answer


def history_of(*lines):
    (history,) = histories([[opened(offer_ttl=60)], list(lines)])
    return history


def test_visits_keep_their_price_and_first_answer():
    history = history_of(
        *(viewed("a", 20, 1), viewed("b", 10, 2), viewed("c", 20, 3), viewed("d", None, 4), viewed("e", 10, 5)),
        *(answered("a", "buy", 6), answered("b", "decline", 7), answered("b", "buy", 8), answered("d")),
        *(answered("e", "buy", 9), answered("nobody"), Line(watermark_ms=9)),
    )
    assert history.visits == [
        Visit(1, 2_000, True, 6),
        Visit(2, 1_000, False, 7),
        Visit(3, 2_000),
        Visit(4, 0),
        Visit(5, 1_000, True, 9),
    ]
    assert list(history.evidence().items()) == [(1_000, (2, 1)), (2_000, (2, 1))]
    assert (history.product_id, history.charged) == ("hat", 3_000)


@pytest.mark.parametrize(
    ("later", "visits"),
    [
        ([viewed("b", 20, 61_000, "ann")], 1),
        ([viewed("b", None, 2_000, "ann")], 1),
        ([viewed("a", 20, 99_000)], 1),
        ([viewed("b", 20, 61_001, "ann")], 1),
        ([viewed("b", 25, 2_000, "ann")], 2),
        ([viewed("b", 20, 2_000, "bob")], 2),
        ([answered("a"), viewed("b", 20, 2_000, "ann")], 2),
    ],
)
def test_a_buyer_who_sees_the_same_price_again_before_answering_is_one_visit(later, visits):
    assert len(history_of(viewed("a", 20, 1_000, "ann"), *later).visits) == visits


@pytest.mark.parametrize(("status", "visits"), [("paused", 0), ("closed", 0), ("stale", 0), ("sold_out", 1)])
def test_an_arrival_counts_only_if_some_policy_could_have_made_an_offer(status, visits):
    assert len(history_of(with_answer(viewed("a"), status)).visits) == visits


@pytest.mark.parametrize(
    ("status", "wanted", "charged"), [("confirmed", True, 2_000), ("sold_out", True, 0), ("unknown_offer", False, 0)]
)
def test_a_purchase_shows_demand_but_is_charged_only_if_confirmed(status, wanted, charged):
    history = history_of(with_answer(viewed("a"), "offered", "20"), with_answer(answered("a"), status))
    assert (history.visits[0].wanted, history.charged) == (wanted, charged)


def test_commands_update_close_and_reopen_a_sale_unless_they_were_refused():
    def update(stock):
        return Line(event=Command("hat", "update", terms={"stock": stock}))

    lines = [viewed("early", 5), opened(), update(7), with_answer(update(8), "refused"), update("many"), opened()]
    lines += [viewed("a", 5), Line(event=Command("hat", "close")), viewed("late", 5), opened(stock=3)]
    sales = [(sale.terms.stock, sale.closed, len(sale.visits)) for sale in histories([lines])]
    assert sales == [(7, True, 1), (3, False, 0)]


def test_a_visit_gets_its_price_from_the_offer_that_follows_its_arrival():
    history = history_of(viewed("a"), viewed("a", 20), viewed("a", 30), viewed("a"))
    assert history.visits == [Visit(0, 2_000)]


def test_a_preview_is_a_visit_only_if_it_leads_to_an_order():
    def previewed(arrival, at_ms):
        return Line(0, at_ms, at_ms, Arrival("hat", arrival, learn=False), price=Decimal(20))

    history = history_of(previewed("bot", 1), previewed("a", 2), viewed("b", 10, 3), answered("a", "buy", 4))
    assert history.visits == [Visit(2, 2_000, True, 4), Visit(3, 1_000)]
    assert history.charged == 2_000
