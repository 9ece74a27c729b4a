"""What an open console costs the gateway's offers, and how quick its pages are, with 10,000 products. Needs wrk.

wrk asks for offers in turns with and without two open pages, the list and one of the sales that it is pricing.
"""

import argparse
import statistics
import threading
import time

from tests.benchmarks.gateway import PRODUCTS, SCRIPT, TOKEN, load
from tests.benchmarks.worker import spread
from tests.support.http import SELLER, call
from tests.support.rig import Rig, ids, own_servers, until

CATALOGUE = 10_000
PAGES = ("/", "/sale?product=p1")
REFRESH_S = 2  # as in console.js


def seconds_for(gateway, path):
    started = time.perf_counter()
    assert call(gateway, path).status == 200
    return time.perf_counter() - started


def keep_open(gateway, path, closed):
    while not closed.is_set():
        seconds_for(gateway, path)
        closed.wait(REFRESH_S)


def stock_the_shop(rig):
    terms = {"action": "open", "stock": 100, "buyers": 1_000, "usual_price": 50}
    for number in range(PRODUCTS, CATALOGUE):
        rig.send("commands", {"product_id": f"quiet-{number}", **terms})
    for number in range(1, PRODUCTS + 1):
        rig.open(f"p{number}", stock=10**6, buyers=10**8, usual_price=50)
        rig.crowd(f"p{number}", ids(200))
        rig.buy_all(f"p{number}", ids(100))
    until(lambda: sum(rig.redis.hlen(key) for key in rig.redis_keys() if key.endswith(b":sales")) == CATALOGUE)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=8)
    parser.add_argument("--seconds", type=int, default=10)
    given = parser.parse_args()
    with own_servers() as servers, Rig(servers, servers.folder, partitions=8) as rig:
        (script := rig.folder / "requests.lua").write_text(SCRIPT)
        rig.worker()
        gateway = rig.gateway(env={"SELLTHROUGH_SHOP_TOKEN": TOKEN, "SELLTHROUGH_SELLER_TOKEN": SELLER})
        stock_the_shop(rig)
        print(f"the list, the first time: {seconds_for(gateway, '/'):.2f} s")
        until(lambda: b"<figure" in call(gateway, PAGES[1]).body)
        for path in (*PAGES, "/?search=quiet-77"):
            print(f"{path}: {1_000 * statistics.median(seconds_for(gateway, path) for _ in range(9)):.0f} ms")
        load(gateway.http, 64, 30, script)  # the broker's JVM takes this long to warm up
        runs = {True: [], False: []}
        for repeat in range(given.repeats):
            for is_open in (True, False) if repeat % 2 else (False, True):
                closed = threading.Event()
                for path in PAGES if is_open else ():
                    threading.Thread(target=keep_open, args=(gateway, path, closed)).start()
                runs[is_open].append(load(gateway.http, 64, given.seconds, script)[1:])
                closed.set()
    for place, name in enumerate(("offers a second", "p50, ms", "p99, ms")):
        closed, opened = ([run[place] for run in runs[is_open]] for is_open in (False, True))
        ratios = [own / other for own, other in zip(opened, closed, strict=True)]
        print(f"{name}: closed {spread(closed)}, open {spread(opened)}, ratio {spread(ratios, 2)}")


if __name__ == "__main__":
    main()
