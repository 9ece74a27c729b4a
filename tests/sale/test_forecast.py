"""How many buyers a sale expects, against traffic whose true rate is known."""

import numpy as np
import pytest

from sellthrough.demand.forecast import Forecast
from sellthrough.sale.events import Arrival
from tests.sale.sales import arrive, opened

DAY = 86_400


def forecast_after(seconds, **terms):
    catalog = opened(policy="capped-ucb", price=None, max_price=50, **terms)
    for id, second in enumerate(seconds):
        arrive(catalog, str(id), round(1_000 * second))
    return Forecast.of(catalog.sales["p"].ledger)


def test_without_an_end_the_sellers_figure_is_counted_down():
    forecast = forecast_after(range(10), buyers=50)
    assert (forecast.buyers_in_all(), forecast.buyers_left()) == (50, 41)


@pytest.mark.parametrize("guess", [300, 3_000])
def test_steady_traffic_corrects_a_wrong_guess(guess):
    forecast = forecast_after(range(500), buyers=guess, ends_at=1_000)
    assert forecast.buyers_in_all() == pytest.approx(1_000, rel=0.1)


def test_the_first_arrival_leaves_the_sellers_figure_standing():
    assert forecast_after([400], buyers=300, ends_at=1_000).buyers_in_all() == pytest.approx(300, abs=1)


def test_after_a_rush_the_slower_traffic_is_what_counts():
    rush, trickle = [tenth / 10 for tenth in range(1_000)], range(100, 500, 2)
    assert forecast_after([*rush, *trickle], buyers=1_000, ends_at=1_000).buyers_left() == pytest.approx(250, rel=0.25)


@pytest.mark.parametrize(("at_ms", "clock_ms"), [(5_000, 5_000), (5_001, 0)])
def test_a_timestamp_more_than_five_seconds_ahead_does_not_use_up_the_sale(at_ms, clock_ms):
    catalog = opened(buyers=300, ends_at=5)
    catalog.arrive(Arrival("p", "a"), at_ms, 0)
    assert catalog.sales["p"].ledger.clock_ms == clock_ms


@pytest.mark.parametrize("hint", ["launch", "steady", "last-minute"])
def test_a_launch_that_fades_is_not_taken_to_last(hint):
    times = np.sort(np.random.default_rng(0).exponential(600, 5_000))
    forecast = forecast_after(times[:4_000], buyers=6_000, ends_at=DAY, traffic=hint)
    # 1,000 are to come, and a steady trickle could be hidden under the launch. The last rate would give 140,000.
    assert 600 < forecast.buyers_left() < 4_000


@pytest.mark.parametrize("stopped_at", [3.3, 3.8])
def test_day_and_night_are_averaged(stopped_at):
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, 10 * DAY, 8_000))
    times = times[rng.uniform(-1.1, 1, len(times)) < np.sin(2 * np.pi * times / DAY)]
    forecast = forecast_after(times[times < stopped_at * DAY], buyers=9_000, ends_at=10 * DAY)
    assert forecast.buyers_left() == pytest.approx(np.sum(times >= stopped_at * DAY), rel=0.2)


def test_a_quiet_start_leaves_room_for_a_last_rush_only_where_one_is_expected():
    quiet = range(0, 500_000, 1_000)
    left = {
        hint: forecast_after(quiet, buyers=2_000, ends_at=1_000_000, traffic=hint).buyers_left()
        for hint in ("steady", "last-minute")
    }
    assert left["steady"] < 700 < 1_000 < left["last-minute"]


def test_a_guess_far_too_high_does_not_promise_a_last_rush_after_a_launch():
    times = [*(tenth / 10 for tenth in range(1_000)), *range(100, 1_000, 2)]  # and 500 are to come
    after_launch, before_rush = (
        forecast_after(times, buyers=6_000, ends_at=2_000, traffic=traffic).buyers_left()
        for traffic in ("launch", "last-minute")
    )
    assert after_launch < 1_000 < 2_500 < before_rush
