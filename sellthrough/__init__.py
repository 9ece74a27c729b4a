"""Posted prices for limited stock, learned while it sells."""

from sellthrough.errors import InvalidInput, SellthroughError
from sellthrough.events import Offer, Result
from sellthrough.pricer import Pricer

__all__ = ["InvalidInput", "Offer", "Pricer", "Result", "SellthroughError"]
