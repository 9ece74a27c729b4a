"""What a client needs of its way to the workers, be that Kafka or a gateway."""

import asyncio
from collections.abc import Sequence
from typing import Protocol

import msgspec

from sellthrough.errors import SellthroughError
from sellthrough.sale.events import Arrival, Event, Offer, Purchase, Result
from sellthrough.sale.remembered.order_status import Order
from sellthrough.sale.summary import Summary

MOST_IN_A_BATCH = 100  # arrivals in one request to a gateway
NOT_CONNECTED = "not connected: use `async with`, or call start() first"


class NoAnswer(SellthroughError, TimeoutError):
    """No answer came in time. The event may still take effect; sending it again with the same ids is safe.

    From a client, `action` is the name of the method that was called, and the rest are its arguments.
    """

    action: str | None = None
    product_id: str | None = None
    arrival_id: str | None = None
    buyer_id: str | None = None
    attempt_id: str | None = None
    command_id: str | None = None
    quantity: int | None = None
    restock: bool = True
    learn: bool = True

    def describe_call(self, event: Event) -> None:
        self.product_id = event.product_id
        if isinstance(event, Arrival):
            self.action, self.arrival_id = "quote", event.arrival_id
            self.buyer_id, self.learn = event.buyer_id, event.learn
        elif isinstance(event, Purchase):
            self.action, self.arrival_id, self.attempt_id = event.action, event.arrival_id, event.attempt_id
            self.quantity, self.restock = event.quantity, event.restock
        else:
            self.action, self.command_id = event.action, event.command_id


class Transport(Protocol):
    """Each call raises `NoAnswer` after `timeout` seconds."""

    async def __aenter__(self) -> object: ...
    async def __aexit__(self, *_: object) -> None: ...
    async def ask(self, event: Event, timeout: float) -> Offer | Result: ...
    async def order(self, product_id: str, arrival_id: str, timeout: float) -> Order | None: ...
    async def sale(self, product_id: str, timeout: float) -> Summary | None: ...

    async def ask_prices(self, arrivals: Sequence[Arrival], timeout: float) -> list[Offer]:
        """In order. Where only some are answered in time, the others have the status `no_answer`."""


def unanswered(arrival: Arrival) -> Offer:
    return Offer(arrival.product_id, arrival.arrival_id, "no_answer")


def encode(event: Event) -> tuple[str, bytes]:
    """The input topic an event belongs on, and its value there."""
    document = msgspec.to_builtins(event)
    del document["kind"]
    if isinstance(event, Arrival):
        return "arrivals", msgspec.json.encode(document)
    document.update(document.pop("terms", {}) | dict.fromkeys(document.pop("unknown_fields", ()), True))
    return "purchases" if isinstance(event, Purchase) else "commands", msgspec.json.encode(document)


def check_loop(own_loop: asyncio.AbstractEventLoop | None) -> None:
    """In another loop than its own, nothing would ever wake a call that waits."""
    if own_loop is None or own_loop is asyncio.get_running_loop():
        return
    if own_loop.is_closed():
        raise SellthroughError(
            "the client was started in another event loop, which has closed; "
            "start it again in this one, and close it before its loop ends"
        )
    raise SellthroughError(
        "the client was started in another event loop; use and close it there, or make one for each loop and thread"
    )
