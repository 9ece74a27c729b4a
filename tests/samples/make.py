"""Write the samples of the current formats from a real worker: `python -m tests.samples.make`.

Run it once when a format gets a new version. It never replaces a sample.
"""

import gzip
import json
import sys
import tempfile
import time
from base64 import b64encode
from pathlib import Path

from confluent_kafka import Consumer, TopicPartition

from sellthrough.analysis.files import recording
from sellthrough.sale.policy import BUILT_IN
from sellthrough.sale.times import rfc3339, wall_ms
from sellthrough.state import formats
from sellthrough.streams.topics import NAMES
from tests.support.rig import Rig, ids, own_servers, until

CENTURY_S = 100 * 366 * 86_400
# A seller's windows end within a year, and a sample has to outlast that. So this worker accepts longer ones, and the
# recording starts after the commands that give them.
LONG_WINDOW_WORKER = [
    sys.executable,
    "-c",
    f"from sellthrough.sale import limits; limits.WINDOW_SECONDS = {CENTURY_S}; import sellthrough.__main__",
]
WINDOWS = dict.fromkeys(("offer_ttl", "cart_ttl", "max_cart_time", "cancel_window", "repeat_window"), CENTURY_S)
TERMS = WINDOWS | {"stock": 200, "buyers": 600, "max_per_buyer": 6, "price_step": "0.05", "starts_at": 1_000_000_000}
TERMS |= {"usual_price": 45, "unsold_value": 25, "max_step": 0.2, "traffic": "launch"}


def check_out(rig, product, arrival, action, attempt, status, **more):
    """Send one purchase event, and return its result, which must have `status`."""
    result = rig.buy(product, arrival, action, attempt_id=attempt, **more)
    assert result["status"] == status, result
    return result


def open_with_earlier_sale(rig, product, policy, hold):
    """Leaves an order of three items, `old`, in the first sale, and a cart in the second."""
    terms = TERMS | {"policy": policy, "hold": hold} | ({"price": 40} if policy == "fixed" else {})
    rig.open(product, **terms)
    rig.offer(product, "old")
    order = check_out(rig, product, "old", "buy", "card", "confirmed", quantity=3)
    rig.command(product, "close")
    rig.open(product, **terms)
    rig.offer(product, "early", buyer_id="ann")
    return order, check_out(rig, product, "early", "reserve", "card", "reserved", quantity=2)


def trade(rig, product):
    """Leaves an order of four items, two of them refunded, and a renewed cart of three."""
    rig.crowd(product, ids(30))
    rig.buy_all(product, ids(5, start=10))
    check_out(rig, product, "a0", "reserve", "card-1", "reserved", quantity=4)
    check_out(rig, product, "a0", "decline", "card-1", "declined")
    check_out(rig, product, "a0", "reserve", "card-2", "reserved", quantity=4)
    order = check_out(rig, product, "a0", "buy", "card-2", "confirmed")
    check_out(rig, product, "a0", "cancel", "returned", "cancelled", quantity=1)
    check_out(rig, product, "a0", "cancel", "damaged", "cancelled", quantity=1, restock=False)
    check_out(rig, product, "old", "cancel", "returned", "cancelled", quantity=1)
    check_out(rig, product, "a1", "reserve", "too-many", "over_limit", quantity=7)
    check_out(rig, product, "a1", "reserve", "card", "reserved", quantity=1)
    cart = check_out(rig, product, "a1", "reserve", "renewal", "reserved", quantity=3)
    assert rig.command(product, "update", add_stock=10)["status"] == "applied"
    return order, cart


def leave_a_forgotten_sale_and_many_refunds(rig):
    rig.open("forgotten", **dict.fromkeys(("offer_ttl", "repeat_window", "cancel_window"), 0.1))
    rig.command("forgotten", "close")
    until(lambda: "forgotten" not in rig.cli("status", "--json"))
    rig.open("refunded", **WINDOWS, stock=20, max_quantity=20)
    rig.offer("refunded", "a")
    check_out(rig, "refunded", "a", "buy", "card", "confirmed", quantity=20)
    return [check_out(rig, "refunded", "a", "cancel", id, "cancelled", quantity=1) for id in ids(12)]


def text(data):
    return None if data is None else b64encode(data).decode()


def redis_contents(rig):
    return {
        key.decode().split(":", 2)[2]: {name.decode(): text(row) for name, row in rig.redis.hgetall(key).items()}
        if rig.redis.type(key) == b"hash"
        else text(rig.redis.get(key))
        for key in rig.redis_keys()
    }


def records_of(rig, name):
    spans = {partition: rig.span(name, partition) for partition in range(rig.partitions)}
    assert not any(span.start for span in spans.values()), "a trimmed topic cannot be planted at its offsets"
    consumer = Consumer(rig.config | {"group.id": "unused", "enable.auto.commit": False})
    consumer.assign([TopicPartition(rig.cluster.topic(name), partition, 0) for partition in spans])
    count = sum(map(len, spans.values()))
    messages = consumer.consume(count, 30) if count else []
    consumer.close()
    assert len(messages) == count
    return [
        {
            "partition": message.partition(),
            "timestamp": message.timestamp()[1],
            "key": text(message.key()),
            "value": text(message.value()),
            "headers": [(header, value.decode()) for header, value in message.headers() or ()],
        }
        for message in messages
    ]


def make(rig, stored_path, recording_path):
    """In the stored sample, `carts` and `orders` hold the results that made them. Each order has two items left."""
    worker = rig.worker(command=LONG_WINDOW_WORKER)
    sales = {f"{policy}-é-{hold}": (policy, hold) for policy in BUILT_IN for hold in (False, True)}
    assert {rig.home(product) for product in sales} == set(range(rig.partitions))
    standing = [open_with_earlier_sale(rig, product, *terms) for product, terms in sales.items()]
    refunds = leave_a_forgotten_sale_and_many_refunds(rig)
    since = rfc3339(wall_ms() + 100)
    time.sleep(0.2)
    standing += [trade(rig, product) for product in sales]
    worker.stop()
    sample = {
        "redis": redis_contents(rig),
        "topics": {name: records_of(rig, name) for name in NAMES},
        "status": [rig.status(product) for product in sales],
        "orders": [order for order, _ in standing],
        "refunds": refunds,
        "carts": [cart for _, cart in standing],
    }
    if not recording_path.exists():
        rig.cli("record", recording_path, "--since", since)
        print(f"wrote {recording_path.name}:", rig.cli("replay", recording_path, "--verify"), end="")
    if not stored_path.exists():
        stored_path.write_bytes(gzip.compress(json.dumps(sample).encode()))
        print(f"wrote {stored_path.name}")


def main():
    here = Path(__file__).parent
    paths = here / f"stored-{formats.VERSION}.json.gz", here / f"recording-{recording.VERSION}.jsonl.gz"
    if all(path.exists() for path in paths):
        sys.exit("the current formats have their samples, and a sample is never changed")
    with own_servers() as servers, tempfile.TemporaryDirectory() as folder, Rig(servers, Path(folder)) as rig:
        make(rig, *paths)


if __name__ == "__main__":
    main()
