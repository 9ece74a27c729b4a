from types import SimpleNamespace

from streams.inbox import SOURCES, Inbox


def filled(**stamps):
    inbox = Inbox(dict.fromkeys(SOURCES, 0))
    inbox.behind = dict.fromkeys(SOURCES, False)
    for name, found in stamps.items():
        inbox.buffers[name] = [SimpleNamespace(topic=name[0], offset=n, timestamp=at) for n, at in enumerate(found)]
        inbox.fetched_to[name] = len(found)
    return inbox


def order(batch):
    return " ".join(f"{record.topic}{record.timestamp}" for record in batch.records)


def test_a_backlog_is_merged_by_timestamp():
    assert order(filled(commands=[1, 4], arrivals=[1, 3, 5], purchases=[3]).cut(10)) == "c1 a1 a3 p3 c4 a5"


def test_nothing_passes_a_source_that_has_more_to_fetch():
    inbox = filled(commands=[2], arrivals=[1, 3])
    inbox.behind["commands"] = True
    batch = inbox.cut(10)
    assert (order(batch), batch.offsets["arrivals"]) == ("a1 c2", 1)
    assert not inbox.cut(10).records


def test_a_timestamp_from_the_future_holds_nothing_back():
    assert order(filled(arrivals=[1, 99_999, 2], purchases=[3]).cut(10)) == "a1 a99999 a2 p3"
