"""Quix Streams, with exactly-once state in its RocksDB store and changelog."""

import os
import sys

from quixstreams import Application

from tests.benchmarks.rivals.pricing import decide

PREFIX = os.environ["SELLTHROUGH_PREFIX"]


def price(event, state):
    name, answer, rows = decide(event)
    for key, row in rows.items():
        state.set(key, row)
    return name, answer


app = Application(
    os.environ["SELLTHROUGH_KAFKA"],
    consumer_group=PREFIX,
    auto_offset_reset="earliest",
    processing_guarantee="exactly-once",
    state_dir=sys.argv[1],
    commit_interval=1,
    loglevel="WARNING",
)
answers = app.dataframe(app.topic(f"{PREFIX}.forwarded")).apply(price, stateful=True)
for name in ("offers", "results"):
    own = answers.filter(lambda pair, name=name: pair[0] == name).apply(lambda pair: pair[1])
    own.to_topic(app.topic(f"{PREFIX}.{name}", value_serializer="bytes"))
app.run()
