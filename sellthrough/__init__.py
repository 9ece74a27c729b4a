"""Posted prices for limited stock, learned while it sells."""

from sellthrough.client.async_client import Client
from sellthrough.client.sync_client import SyncClient
from sellthrough.client.transport import NoAnswer
from sellthrough.errors import InvalidInput, SellthroughError
from sellthrough.pricer import Pricer
from sellthrough.sale.events import Offer, Result
from sellthrough.sale.order_status import Order

__all__ = ["Client", "InvalidInput", "NoAnswer", "Offer", "Order", "Pricer", "Result", "SellthroughError", "SyncClient"]
