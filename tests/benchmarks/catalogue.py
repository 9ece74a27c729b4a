"""Seconds to open and update 10,000 products from one CSV file, from the command's start to its exit."""

import random
import time

from tests.support.rig import Rig, own_servers

PRODUCTS = 10_000


def main():
    draw = random.Random(0)
    with own_servers() as servers, Rig(servers, servers.folder, partitions=8) as rig:
        rig.worker()
        catalogue, delivery = servers.folder / "catalogue.csv", servers.folder / "delivery.csv"
        rows = (
            f"{n:06},Item {n},{draw.randint(10, 500)},{draw.randint(1_000, 50_000)},{draw.uniform(5, 200):.2f}\n"
            for n in range(PRODUCTS)
        )
        catalogue.write_text("sku,name,stock,buyers,usual_price\n" + "".join(rows))
        delivery.write_text("sku,add_stock\n" + "".join(f"{n:06},{draw.randint(1, 99)}\n" for n in range(PRODUCTS)))
        for name, arguments, expected in (
            ("open --dry-run", ["open", "--from", catalogue, "--dry-run"], "would be applied"),
            ("open", ["open", "--from", catalogue], "applied"),
            ("open, a second time", ["open", "--from", catalogue], "unchanged"),
            ("update", ["update", "--from", delivery], "applied"),
        ):
            started = time.monotonic()
            said = rig.cli(*arguments)
            print(f"{name}: {time.monotonic() - started:.1f} s")
            assert f"{PRODUCTS:,} {expected}" in said, said
        stored = sum(rig.redis.hlen(key) for key in rig.redis_keys() if key.endswith(b":sales"))
        assert stored == PRODUCTS, stored


if __name__ == "__main__":
    main()
