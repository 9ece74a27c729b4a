"""Seconds from kill -9 of one of two workers until all its products are priced again, on default settings."""

import time

from sellthrough.monitoring import scrape
from tests.support.rig import Rig, own_servers, until

PRODUCTS = [f"p{n}" for n in range(32)]


def main():
    with own_servers() as servers, Rig(servers, servers.folder, partitions=8) as rig:
        victim, times = rig.worker(), []
        for product in PRODUCTS:
            rig.open(product, stock=10**6, buyers=10**7)
        for turn in range(5):
            survivor = rig.worker()
            for product in PRODUCTS:
                rig.crowd(product, [f"{turn}-{n}" for n in range(500)])
            owned = until(lambda worker=victim: scrape.stock_and_revenue(worker.http))
            victim.kill()
            started = time.monotonic()
            assert {rig.offer(product, f"after-{turn}")["status"] for product in owned} == {"offered"}
            times.append(round(time.monotonic() - started, 1))
            victim = survivor
    print("seconds:", times)


if __name__ == "__main__":
    main()
