"""The shop's side: ask for a price and answer it, over the topics."""

import os
import uuid
from typing import Any, Self, cast

from sellthrough.client.cluster import DEFAULT_PREFIX, DEFAULT_SERVERS, Cluster
from sellthrough.client.connection import Connection, NoAnswer
from sellthrough.client.security import Security
from sellthrough.sale import fields
from sellthrough.sale.decoding import arrival_from, purchase_from
from sellthrough.sale.events import Arrival, Offer, Purchase, Result


def _setting(name: str, given: Any) -> Any:
    return os.environ.get(f"SELLTHROUGH_{name.upper()}") or None if given is None else given


class Client:
    """A shop's way to ask the workers for a price over Kafka, and then to reserve, buy, decline or cancel.

    Make one for each event loop, and share it between any number of calls at once. Used or closed from
    another loop than the one that started it, it raises `SellthroughError`.

    A setting that is left out is read from its variable, such as SELLTHROUGH_KAFKA_PASSWORD. A failed send
    is retried until `timeout`, in seconds. Then `NoAnswer` is raised, and the same call may be made again.
    """

    def __init__(
        self,
        kafka: str | None = None,
        prefix: str | None = None,
        *,
        timeout: float = 20,
        kafka_tls: bool | None = None,
        kafka_ca: str | None = None,
        kafka_cert: str | None = None,
        kafka_key: str | None = None,
        kafka_sasl: str | None = None,
        kafka_user: str | None = None,
        kafka_password: str | None = None,
        kafka_token_url: str | None = None,
        kafka_token_scope: str | None = None,
        kafka_token_ca: str | None = None,
        kafka_token_file: str | None = None,
        kafka_sasl_extensions: str | None = None,
    ) -> None:
        tls = str(_setting("kafka_tls", kafka_tls) or False).lower() not in ("0", "false", "f", "no", "n", "off")
        given = {"ca": kafka_ca, "cert": kafka_cert, "key": kafka_key}
        given |= {"sasl": kafka_sasl, "user": kafka_user, "password": kafka_password}
        given |= {"token_url": kafka_token_url, "token_scope": kafka_token_scope, "token_ca": kafka_token_ca}
        given |= {"token_file": kafka_token_file, "sasl_extensions": kafka_sasl_extensions}
        security = Security(tls, **{name: _setting(f"kafka_{name}", value) for name, value in given.items()})
        servers, prefix = _setting("kafka", kafka) or DEFAULT_SERVERS, _setting("prefix", prefix) or DEFAULT_PREFIX
        self._connection = Connection(Cluster(servers, prefix, security))
        self._timeout = fields.real("timeout", timeout, 0, 86_400)

    async def start(self) -> None:
        await self._connection.__aenter__()

    async def close(self) -> None:
        await self._connection.__aexit__()

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def quote(
        self,
        product_id: str | int,
        arrival_id: str | int | None = None,
        *,
        buyer_id: str | int | None = None,
        learn: bool = True,
        timeout: float | None = None,
    ) -> Offer:
        """Without an `arrival_id`, one is made. It is in the offer, and in a `NoAnswer`."""
        arrival_id = uuid.uuid4().hex if arrival_id is None else arrival_id
        event = arrival_from({"product_id": product_id, "arrival_id": arrival_id, "buyer_id": buyer_id, "learn": learn})
        return cast(Offer, await self._ask(event, timeout))

    async def reserve(
        self,
        product_id: str | int,
        arrival_id: str | int,
        *,
        quantity: int | None = None,
        attempt_id: str | int | None = None,
        timeout: float | None = None,
    ) -> Result:
        """Put items into a cart, which keeps them and their price. A new `attempt_id` changes and renews it."""
        return await self._answer("reserve", product_id, arrival_id, timeout, quantity=quantity, attempt_id=attempt_id)

    async def buy(
        self,
        product_id: str | int,
        arrival_id: str | int,
        *,
        quantity: int | None = None,
        attempt_id: str | int | None = None,
        timeout: float | None = None,
    ) -> Result:
        """Buy the cart's items, or else one. A call with the same `attempt_id`, or none again, is a repeat."""
        return await self._answer("buy", product_id, arrival_id, timeout, quantity=quantity, attempt_id=attempt_id)

    async def decline(
        self,
        product_id: str | int,
        arrival_id: str | int,
        *,
        attempt_id: str | int | None = None,
        timeout: float | None = None,
    ) -> Result:
        """Turn the offer down, and free its cart."""
        return await self._answer("decline", product_id, arrival_id, timeout, attempt_id=attempt_id)

    async def cancel(
        self,
        product_id: str | int,
        arrival_id: str | int,
        *,
        quantity: int | None = None,
        attempt_id: str | int | None = None,
        restock: bool = True,
        timeout: float | None = None,
    ) -> Result:
        """Refund items, by default all that are left of the order. They return to stock unless `restock` is false."""
        return await self._answer(
            "cancel", product_id, arrival_id, timeout, quantity=quantity, attempt_id=attempt_id, restock=restock
        )

    async def _answer(
        self, action: str, product_id: str | int, arrival_id: str | int, timeout: float | None, **details: object
    ) -> Result:
        event = purchase_from({"product_id": product_id, "arrival_id": arrival_id, "action": action, **details})
        return cast(Result, await self._ask(event, timeout))

    async def _ask(self, event: Arrival | Purchase, timeout: float | None) -> Offer | Result:
        try:
            return await self._connection.ask(event, self._timeout if timeout is None else timeout)
        except NoAnswer as error:
            error.product_id, error.arrival_id = event.product_id, event.arrival_id
            if isinstance(event, Arrival):
                error.action, error.buyer_id, error.learn = "quote", event.buyer_id, event.learn
            else:
                error.action, error.attempt_id = event.action, event.attempt_id
                error.quantity, error.restock = event.quantity, event.restock
            raise
