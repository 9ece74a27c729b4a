import json

import pytest
from confluent_kafka import Producer

from tests.support.rig import ids


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_every_codec_is_read(shared, codec):
    """For zstd, aio-libs/aiokafka#1112. A large batch, since a small one may be sent uncompressed."""
    shared.open(codec)
    producer = Producer(shared.config | {"compression.type": codec, "linger.ms": 200})
    for id in ids(2_000):
        shared.send("arrivals", {"product_id": codec, "arrival_id": id, "note": "x" * 300}, producer=producer)
    producer.flush()
    assert {shared.answers(codec, id)[0]["status"] for id in ids(2_000)} == {"offered"}


def test_bad_records_cost_their_neighbours_nothing(shared):
    """robinhood/faust#586."""
    shared.open("größe 42")
    bad = [
        None,
        b"",
        b'{"product_id": "gr',
        b"[]",
        b"\0\0\0\0\x07{}",
        b"[" * 50_000,
        b" " * 900_000,
        b'{"product_id": 1}',
    ]
    home = shared.home("größe 42")
    for number, value in enumerate(bad):
        shared.send("arrivals", value, home)
        good = {"product_id": "größe 42", "arrival_id": number, "buyer_id": None, "extra": {"a": [1]}}
        shared.send("arrivals", b"\xef\xbb\xbf" + json.dumps(good, ensure_ascii=False).encode() + b"\r\n", home)
    assert [shared.answers("größe 42", str(n))[0]["status"] for n in range(len(bad))] == ["offered"] * len(bad)
    assert len(shared.letters(len(bad))) == len(bad)
    assert "passed" in shared.cli("audit", "--worker", shared.workers[0].http)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [({"max_price": float("nan")}, "max_price"), ({"stock": -1}, "stock"), ({"min_price": 10}, "min_price")],
)
def test_bad_terms_get_a_refusal_that_names_the_field(shared, terms, cause):
    result = shared.command("bad", "open", **{"stock": 1, "buyers": 1, "max_price": 5} | terms)
    assert (result["status"], result["reason"].split()[0]) == ("refused", cause)


def test_a_purchases_unknown_fields_are_listed_and_counted(shared):
    shared.open("scarf")
    shared.offer("scarf", "a")
    assert shared.buy("scarf", "a", qty=3)["ignored"] == ["qty"]
    assert shared.workers[0].metric("sellthrough_purchases_with_ignored_fields_total") == 1
