"""Applying a `Rewind` to one partition's tables."""

from collections.abc import Iterator

from msgspec.structs import replace

from sellthrough.rewinding import Rewind
from sellthrough.sale.remembered.offers import dump_offers, load_offers
from sellthrough.state.formats import PROGRESS, row_key, split_key
from sellthrough.state.tables import PricingTables


def rewind_tables(tables: PricingTables, partition: int, rewind: Rewind) -> Iterator[None]:
    """The changes wait for a commit. Yields after each row, so that a worker can keep its group session alive."""
    for product_id in tables.sales.keys_in(partition):
        tables.sales[partition, product_id] = rewind.ledger(product_id, tables.sales[partition, product_id])
        yield
    for product_id in tables.forgotten_sales.keys_in(partition):
        sale = tables.forgotten_sales[partition, product_id]
        if (rewound := rewind.forgotten_sale(sale)) != sale:
            tables.forgotten_sales[partition, product_id] = rewound
        yield
    for key in tables.offers.keys_in(partition):
        _rewind_offers(tables, partition, key, rewind)
        yield
    for key in tables.early_events.keys_in(partition):
        if (early := tables.early_events[partition, key]).read_ms > rewind.now_ms:
            tables.early_events[partition, key] = replace(early, read_ms=rewind.now_ms)
        yield
    progress = tables.progress[partition, PROGRESS]
    tables.progress[partition, PROGRESS] = replace(progress, watermark_ms=rewind.watermark_ms)


def _rewind_offers(tables: PricingTables, partition: int, key: str, rewind: Rewind) -> None:
    """A row keeps its batch's number, by which later rows override it."""
    row = tables.offers[partition, key]
    offers = list(rewind.offers(load_offers(row)))
    if offers == load_offers(row):
        return
    del tables.offers[partition, key]
    if offers:
        seq, keep_ms = split_key(key)[0], max(offer.forget_ms for offer in offers)
        while (partition, row_key(seq, keep_ms)) in tables.offers:
            keep_ms += 1
        tables.offers[partition, row_key(seq, keep_ms)] = dump_offers(offers)
