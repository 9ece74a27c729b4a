"""Posted prices for limited stock, learned while it sells."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = [
    "Client",
    "InvalidInput",
    "NoAnswer",
    "Offer",
    "Order",
    "Policy",
    "Pricer",
    "Result",
    "SellthroughError",
    "SyncClient",
]

if TYPE_CHECKING:
    from sellthrough.client.async_client import Client
    from sellthrough.client.sync_client import SyncClient
    from sellthrough.client.transport import NoAnswer
    from sellthrough.errors import InvalidInput, SellthroughError
    from sellthrough.pricer import Pricer
    from sellthrough.sale.events import Offer, Result
    from sellthrough.sale.policy import Policy
    from sellthrough.sale.remembered.order_status import Order
else:
    # Each is loaded when it is first used: a Pricer needs no Kafka, and a command sets numpy up before it loads.
    _MODULES = {
        "Client": "client.async_client",
        "SyncClient": "client.sync_client",
        "NoAnswer": "client.transport",
        "InvalidInput": "errors",
        "SellthroughError": "errors",
        "Policy": "sale.policy",
        "Pricer": "pricer",
        "Offer": "sale.events",
        "Result": "sale.events",
        "Order": "sale.remembered.order_status",
    }

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
