"""A worker's memory, Redis's and the journal's length over ten times a run of 100,000 arrivals, with short windows."""

import time

import psutil

from tests.support.rig import Rig, own_servers

USUAL, RATE = 100_000, 5_000


def main():
    with own_servers() as servers, Rig(servers, servers.folder) as rig:
        worker = rig.worker("--snapshot-bytes", "2000000", "--journal-keep", "0")
        rig.open("hat", stock=10**6, buyers=10**7, offer_ttl=3, repeat_window=3, cancel_window=6)
        started = time.monotonic()
        for number in range(1, 10 * USUAL + 1):
            rig.send("arrivals", {"product_id": "hat", "arrival_id": number, "buyer_id": number})
            if number % 10 == 0:
                rig.send("purchases", {"product_id": "hat", "arrival_id": max(1, number - 1_000)})
            if number % 100 == 0:
                time.sleep(max(0, started + number / RATE - time.monotonic()))
                rig.producer.poll(0)
            if number % USUAL == 0:
                print(
                    f"{number:,} arrivals: worker {psutil.Process(worker.process.pid).memory_info().rss / 1e6:.0f} MB,",
                    f"Redis {rig.redis.info()['used_memory'] / 1e6:.1f} MB,",
                    f"journal {len(rig.span('journal', rig.home('hat'))):,} records",
                    flush=True,
                )


if __name__ == "__main__":
    main()
