"""The ledgers of many named products in a few calls, with how far their commands have been read."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from sellthrough.client.cluster import home_partition
from sellthrough.sale.ledger import Ledger
from sellthrough.state.database import Database
from sellthrough.state.formats import PROGRESS, load_ledger, load_progress

_PRODUCTS_PER_CALL = 500  # Redis serves no worker during a call


@dataclass(frozen=True)
class LiveSales:
    partitions: int = 0  # 0 if there is no state
    ledgers: dict[str, Ledger] = field(default_factory=dict)
    next_commands: dict[int, int] = field(default_factory=dict)  # by partition; the ledgers show all before this offset


async def read_live_sales(database: Database, products: Iterable[str]) -> LiveSales:
    live = LiveSales(await database.partitions())
    by_home: defaultdict[int, list[str]] = defaultdict(list)
    for product_id in products if live.partitions else ():
        by_home[home_partition(product_id, live.partitions)].append(product_id)
    for partition, own in by_home.items():
        progress = await database.redis.hget(database.key(partition, "progress"), PROGRESS)  # before the ledgers
        live.next_commands[partition] = load_progress(progress).offsets.get("commands", 0) if progress else 0
        for start in range(0, len(own), _PRODUCTS_PER_CALL):
            some = own[start : start + _PRODUCTS_PER_CALL]
            rows = await database.redis.hmget(database.key(partition, "sales"), some)
            live.ledgers.update({product: load_ledger(row) for product, row in zip(some, rows, strict=True) if row})
    return live
