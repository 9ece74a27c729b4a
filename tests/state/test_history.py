from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from sellthrough.state.history import MOST_POINTS, Point, load_history

SAMPLE = Path(__file__).parents[1] / "samples" / "history-1.msgpack"


def history_of(points):
    history = load_history(None, 0)
    for point in points:
        history.add(point)
    return history.points


@given(st.lists(st.tuples(st.integers(-5, 10**7), st.integers(0, 1_000)), min_size=1, max_size=20), st.integers(1, 40))
def test_it_stays_bounded_and_in_order_and_keeps_both_ends(steps, repeats):
    points, at_ms, arrivals = [], 10**6, 0
    for number, (later_ms, more) in enumerate(steps * repeats):
        at_ms, arrivals = at_ms + later_ms, arrivals + more
        points.append(Point(at_ms, number, 5, arrivals))
    kept = history_of(points)
    assert len(kept) <= MOST_POINTS
    assert (kept[0], kept[-1].price) == (points[0], points[-1].price)
    assert [point.at_ms for point in kept] == sorted(point.at_ms for point in kept)


def test_a_rush_of_one_minute_keeps_its_detail_through_a_quiet_month():
    rush = [Point(500 * n, 9, 9, 100 * n) for n in range(120)]
    quiet = [Point(60_000 + 3_600_000 * n, 9, 9, 12_000 + n) for n in range(720)]
    times_ms = [point.at_ms for point in history_of(rush + quiet)]
    assert sum(at_ms < 60_000 for at_ms in times_ms) > 20
    assert sum(at_ms > 60_000 for at_ms in times_ms) > 20


def test_a_point_that_changes_nothing_is_left_out():
    assert history_of([Point(1, 9, 5, 3), Point(2, 9, 5, 3)]) == [Point(1, 9, 5, 3)]


def test_a_stored_history_opens_whole_and_only_for_its_own_sale():
    assert load_history(SAMPLE.read_bytes(), 1_000).points == [Point(1_500, None, 10, 0), Point(2_000, 1_999, 9, 4)]
    assert load_history(SAMPLE.read_bytes(), 1_001).points == load_history(b"\xc1", 1_000).points == []
