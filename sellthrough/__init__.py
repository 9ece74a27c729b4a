"""Posted prices for limited stock, learned while it sells."""

from sellthrough.client import Client
from sellthrough.errors import InvalidInput, SellthroughError
from sellthrough.events import Offer, Result
from sellthrough.exchange import NoAnswer
from sellthrough.pricer import Pricer

__all__ = ["Client", "InvalidInput", "NoAnswer", "Offer", "Pricer", "Result", "SellthroughError"]
