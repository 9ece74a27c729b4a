"""Catalogue files that are planned against sales in memory, as `--from` plans them against those in Redis."""

import uuid

from sellthrough.analysis.files.catalogue import read_catalogue
from sellthrough.analysis.files.text import CatalogueFile, Reading
from sellthrough.cli.catalogue.planning import Planner
from sellthrough.sale.events.decoding import command_from
from sellthrough.sale.rules.catalog import Catalog
from sellthrough.state.formats import dump_json, load_ledger

NOW_MS = 1_800_000_000_000


class Shop:
    def __init__(self, folder):
        self.path, self.catalog, self.now_ms = folder / "catalogue.csv", Catalog(), NOW_MS

    def plan(self, action, text, defaults=None, again=None, ignored=(), zone=None, **reading):
        self.path.write_bytes(text if isinstance(text, bytes) else text.encode())
        catalogue = read_catalogue(CatalogueFile(self.path, Reading(**reading, time_zone=zone), ignored))
        ledgers = {product: load_ledger(dump_json(sale.ledger)) for product, sale in self.catalog.sales.items()}
        return Planner(action, defaults or {}, ledgers, self.now_ms, again).plan(catalogue)

    def apply(self, changes):
        return [self.catalog.command(command, self.now_ms).status for change in changes for command in change.commands]

    def run(self, action, text, **how):
        """Plan and apply a file of one row, and return that row's change."""
        (change,) = changes = self.plan(action, text, **how)
        assert "refused" not in self.apply(changes)
        return change

    def command(self, product, action, **terms):
        given = {"product_id": product, "action": action, "command_id": uuid.uuid4().hex, **terms}
        assert self.catalog.command(command_from(given), self.now_ms).status == "applied"

    def ledger(self, product):
        return self.catalog.sales[product].ledger
