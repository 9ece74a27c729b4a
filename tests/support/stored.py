"""A catalog that can be saved and loaded, through the stored formats but with no Redis."""

from sellthrough.sale.ledger import Ledger
from sellthrough.sale.policy import POLICIES
from sellthrough.sale.rules.catalog import Catalog
from sellthrough.sale.stock import Stock
from sellthrough.state.formats import FORMATS
from sellthrough.state.saving import CatalogRows


class TableInMemory(dict):
    def __init__(self, name):
        self.format = FORMATS[name]

    def __getitem__(self, key):
        return self.format.load(super().__getitem__(key))

    def __setitem__(self, key, value):
        super().__setitem__(key, self.format.dump(value))

    def __delitem__(self, key):
        self.pop(key, None)

    def keys_in(self, partition):
        return [key for own_partition, key in self if own_partition == partition]


class Stored:
    def __init__(self, policies=POLICIES):
        self.policies = policies
        self.catalog = Catalog(0, policies)
        self.sales, self.offers, self.seq = TableInMemory("sales"), TableInMemory("offers"), 0
        self.forgotten = TableInMemory("forgotten_sales")
        self.rows = CatalogRows(0, self.sales, self.offers, self.forgotten)

    def save(self, now_ms):
        self.seq += 1
        self.rows.save(self.catalog, self.seq, now_ms)

    def load(self):
        self.catalog = Catalog(self.catalog.offers.watermark_ms, self.policies)
        self.rows = CatalogRows(0, self.sales, self.offers, self.forgotten)
        list(self.rows.restore(self.catalog))


def ledger_of(terms, sale=1, opened_ms=0, sold=0, reserved=0, **counts):
    in_offers = counts.get("open_offers", 0) * terms.hold
    return Ledger(terms, sale, opened_ms, Stock(terms.stock, sold, reserved, in_offers), **counts)
