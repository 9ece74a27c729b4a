"""How long products wait in a rolling deploy of two workers, by whether their partition moves."""

import argparse
import json
import threading
import time

from confluent_kafka import OFFSET_END, Consumer, Producer, TopicPartition

from tests.support.rig import Rig, own_servers, until

PARTITIONS = 8
PRODUCTS = [f"p{number}" for number in range(64)]
TERMS = {"stock": 10**6, "buyers": 10**7, "offer_ttl": 3_600}


class Visitors(threading.Thread):
    """Every 20 ms, an arrival for one product of each partition. Keeps each partition's longest wait."""

    def __init__(self, rig):
        super().__init__(daemon=True)
        self.rig, self.running, self.unanswered = rig, True, {}
        self.longest_wait_s = dict.fromkeys(range(PARTITIONS), 0)

    def run(self):
        rig, number = self.rig, 0
        products = {rig.home(product): product for product in PRODUCTS}
        producer = Producer(rig.config | {"linger.ms": 1, "socket.nagle.disable": True})
        consumer = Consumer(rig.config | {"group.id": "unused", "fetch.wait.max.ms": 20})
        consumer.assign([TopicPartition(rig.cluster.topic("offers"), home, OFFSET_END) for home in products])
        consumer.poll(2)
        while self.running:
            for product in products.values():
                self.unanswered[id := f"visitor {(number := number + 1)}"] = time.monotonic()
                rig.send("arrivals", {"product_id": product, "arrival_id": id}, producer=producer)
            producer.poll(0)
            for message in consumer.consume(10_000, 0.02):
                if sent := self.unanswered.pop(json.loads(message.value())["arrival_id"], None):
                    home = message.partition()
                    self.longest_wait_s[home] = max(self.longest_wait_s[home], time.monotonic() - sent)
        consumer.close()

    def take_longest_waits(self):
        """Once all who have come so far have their offers."""
        now = time.monotonic()
        until(lambda: min(list(self.unanswered.values()), default=now) >= now)
        waits, self.longest_wait_s = self.longest_wait_s, dict.fromkeys(range(PARTITIONS), 0)
        return waits


def owners(workers):
    """Once every partition has one."""

    def look():
        by_partition = {number: worker for worker in workers for number in worker.partitions()}
        return by_partition if len(by_partition) == PARTITIONS else None

    time.sleep(2)
    return until(look)


def fill(rig, workers, arrivals):
    for product in PRODUCTS:
        rig.open(product, **TERMS)
    for number in range(arrivals):
        rig.send(
            "arrivals", {"product_id": PRODUCTS[number % len(PRODUCTS)], "arrival_id": f"{hash(str(number)):032x}"}
        )
        if number % 10_000 == 0:
            rig.flush()
    rig.flush()
    until(lambda: sum(worker.metric("sellthrough_open_offers") for worker in workers) == arrivals, 120)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arrivals", type=int, default=300_000)
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    with own_servers() as servers, Rig(servers, servers.folder, PARTITIONS) as rig:
        workers = [rig.worker(), rig.worker()]
        fill(rig, workers, given.arrivals)
        visitors, steps = (
            Visitors(rig),
            {"start": lambda: workers.append(rig.worker()), "stop": lambda: workers.pop(0).stop()},
        )
        visitors.start()
        time.sleep(4)
        for order in (("start", "stop"), ("stop", "start")):
            waits = {True: [], False: []}  # by whether the partition moved
            for step in order * 2 * given.repeats:
                before = owners(workers)
                visitors.take_longest_waits()
                steps[step]()
                after = owners(workers)
                for number, wait_s in visitors.take_longest_waits().items():
                    waits[before[number] is not after[number]].append(wait_s)
            stayed, moved = max(waits[False]), max(waits[True])
            print(
                f"{' then '.join(order)}: longest wait {stayed:.2f} s if not moved, {moved:.2f} s if moved", flush=True
            )
        visitors.running = False
        visitors.join()


if __name__ == "__main__":
    main()
