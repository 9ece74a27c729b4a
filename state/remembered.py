"""Finding one arrival among a partition's stored offers, which are kept by batch and not by id."""

from sellthrough.sale.remembered.offers import OfferState
from sellthrough.sale.stored import load_stored_offers
from sellthrough.state.database import Database
from sellthrough.state.formats import FORMATS, split_key


async def read_remembered(database: Database, partition: int, product_id: str, arrival_id: str) -> OfferState | None:
    """Its latest stored version."""
    latest, latest_key = None, (-1, -1)
    async for rows in database.scan(partition, FORMATS["offers"].stored_name):
        for key, row in rows.items():
            if split_key(key) > latest_key:
                for state in load_stored_offers(row):
                    if state.arrival_id == arrival_id and state.product_id == product_id:
                        latest, latest_key = state, split_key(key)
    return latest
