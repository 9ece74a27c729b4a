"""The worker's own state machine for the rivals, with the least that each event must write to their stores.

They read one topic that is already in order, and keep the machine in memory. Both spare them work.
"""

import time

import msgspec

from sellthrough.sale.events import Arrival, Purchase
from sellthrough.sale.events.decoding import command_from
from sellthrough.sale.rules.catalog import Catalog

catalog = Catalog(0)


def decide(document):
    """Returns the answer's topic, the answer, and the rows to store."""
    product, action, now_ms = document["product_id"], document.get("action"), int(1000 * time.time())
    if not catalog.sales:
        print("pricing partitions", flush=True)
    if action == "open":
        event = command_from(document)
    else:
        event = (Purchase if action else Arrival)(product, document["arrival_id"])
    answer = msgspec.json.encode(catalog.apply(event, now_ms, now_ms))
    ledger, rows = catalog.sales[product].ledger, {}
    if action != "open" and (offer := catalog.offers.find(product, event.arrival_id)):
        tally = ledger.tallies[offer.price]
        rows[f"offer:{offer.arrival_id}"] = f"{offer.price} {offer.expires_ms} {offer.outcome}"
        rows[f"tally:{offer.price}"] = f"{tally.offers} {tally.taken}"
    return "results" if action else "offers", answer, rows or {"terms": str(document)}
