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
