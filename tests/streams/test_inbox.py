from types import SimpleNamespace

from sellthrough.streams.inbox import SOURCES, Inbox


def filled(**timestamps):
    inbox = Inbox(dict.fromkeys(SOURCES, 0))
    for name, source in inbox.sources.items():
        own_timestamps, source.behind = timestamps.get(name, []), False
        source.parsed = [SimpleNamespace(offset=n, timestamp=at) for n, at in enumerate(own_timestamps)]
        source.fetched_to = len(own_timestamps)
    return inbox


def order(batch):
    names = [name for name, records in batch.records.items() for _ in records]
    return " ".join(f"{names[place][0]}{batch.timestamps[place]}" for place in batch.order)


def test_a_backlog_is_merged_by_timestamp():
    assert order(filled(commands=[1, 4], arrivals=[1, 3, 5], purchases=[3]).take_batch(10)) == "c1 a1 a3 p3 c4 a5"


def test_nothing_passes_a_source_that_has_more_to_fetch():
    inbox = filled(commands=[2], arrivals=[1, 3])
    inbox.sources["commands"].behind = True
    batch = inbox.take_batch(10)
    assert (order(batch), batch.offsets["arrivals"]) == ("a1 c2", 1)
    assert not inbox.take_batch(10).order


def test_a_timestamp_from_the_future_holds_nothing_back():
    assert order(filled(arrivals=[1, 99_999, 2], purchases=[3]).take_batch(10)) == "a1 a99999 a2 p3"


def sizes_of_batches(seconds_a_record, allowed_s=0.5, batches=8):
    inbox, sizes = filled(arrivals=[1] * 60_000), []
    for _ in range(batches):
        inbox.size_for(products=1)
        sizes.append(len(inbox.take_batch(10).order))
        inbox.note_pricing_time(sizes[-1], sizes[-1] * seconds_a_record, allowed_s)
    return sizes


def test_batches_start_small_and_grow_while_they_are_quick_to_price():
    assert sizes_of_batches(seconds_a_record=1e-5) == [500, 1_500, 3_500, *[6_000] * 5]


def test_batches_that_are_slow_to_price_are_cut_to_the_time_allowed():
    first, *later = sizes_of_batches(seconds_a_record=0.002)
    assert first == 500 and all(250 <= size <= 251 for size in later)


def test_the_slowest_records_are_still_taken():
    assert sizes_of_batches(seconds_a_record=1)[1:] == [100] * 7


def test_a_batch_without_records_does_not_shrink_the_next():
    inbox = filled(arrivals=[1] * 1_000)
    inbox.note_pricing_time(0, took_s=0.0001, allowed_s=0.5)
    assert len(inbox.take_batch(10).order) == 500
