"""How many buyers a sale expects, against traffic whose true rate is known."""

import pytest

from sellthrough.sale.events import Arrival
from sellthrough.sale.forecast import buyers_in_all, buyers_left
from tests.sale.sales import arrive, opened


def ledger_after(seconds, **terms):
    catalog = opened(**terms)
    for id, second in enumerate(seconds):
        arrive(catalog, str(id), round(1_000 * second))
    return catalog.sales["p"].ledger


def test_without_an_end_the_sellers_figure_is_counted_down():
    ledger = ledger_after(range(10), buyers=50)
    assert (buyers_in_all(ledger), buyers_left(ledger)) == (50, 41)


@pytest.mark.parametrize("guess", [300, 3_000])
def test_steady_traffic_corrects_a_wrong_guess(guess):
    ledger = ledger_after(range(500), buyers=guess, ends_at=1_000)
    assert buyers_in_all(ledger) == pytest.approx(1_000, rel=0.03)


def test_the_first_arrival_leaves_the_sellers_figure_standing():
    assert buyers_in_all(ledger_after([400], buyers=300, ends_at=1_000)) == pytest.approx(300, abs=1)


def test_after_a_rush_the_slower_traffic_is_what_counts():
    rush, trickle = [tenth / 10 for tenth in range(1_000)], range(100, 500, 2)
    assert buyers_left(ledger_after([*rush, *trickle], buyers=1_000, ends_at=1_000)) == pytest.approx(250, rel=0.25)


@pytest.mark.parametrize(("at_ms", "left"), [(5_000, 1), (5_001, 301)])
def test_a_timestamp_more_than_five_seconds_ahead_does_not_use_up_the_sale(at_ms, left):
    catalog = opened(buyers=300, ends_at=5)
    catalog.arrive(Arrival("p", "a"), at_ms, 0)
    assert buyers_left(catalog.sales["p"].ledger) == pytest.approx(left)
