"""Posted prices for limited stock, learned while it sells."""

from sellthrough.client.async_client import Client
from sellthrough.client.connection import NoAnswer
from sellthrough.errors import InvalidInput, SellthroughError
from sellthrough.pricer import Pricer
from sellthrough.sale.events import Offer, Result

__all__ = ["Client", "InvalidInput", "NoAnswer", "Offer", "Pricer", "Result", "SellthroughError"]
