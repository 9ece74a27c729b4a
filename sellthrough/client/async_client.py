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
    """A shop's way to ask the workers for a price over Kafka, and then to buy, decline or cancel.

    Make one for each process, and share it between any number of calls at once.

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
    ) -> None:
        tls = str(_setting("kafka_tls", kafka_tls) or False).lower() not in ("0", "false", "f", "no", "n", "off")
        given = {"ca": kafka_ca, "cert": kafka_cert, "key": kafka_key}
        given |= {"sasl": kafka_sasl, "user": kafka_user, "password": kafka_password}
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
        timeout: float | None = None,
    ) -> Offer:
        """Without an `arrival_id`, one is made. It is in the offer, and in a `NoAnswer`."""
        arrival_id = uuid.uuid4().hex if arrival_id is None else arrival_id
        event = arrival_from({"product_id": product_id, "arrival_id": arrival_id, "buyer_id": buyer_id})
        return cast(Offer, await self._ask(event, timeout))

    async def buy(self, product_id: str | int, arrival_id: str | int, *, timeout: float | None = None) -> Result:
        return await self._answer("buy", product_id, arrival_id, timeout)

    async def decline(self, product_id: str | int, arrival_id: str | int, *, timeout: float | None = None) -> Result:
        return await self._answer("decline", product_id, arrival_id, timeout)

    async def cancel(self, product_id: str | int, arrival_id: str | int, *, timeout: float | None = None) -> Result:
        """Undo a purchase: the item returns to stock, and the result has the price to refund."""
        return await self._answer("cancel", product_id, arrival_id, timeout)

    async def _answer(self, action: str, product_id: str | int, arrival_id: str | int, timeout: float | None) -> Result:
        event = purchase_from({"product_id": product_id, "arrival_id": arrival_id, "action": action})
        return cast(Result, await self._ask(event, timeout))

    async def _ask(self, event: Arrival | Purchase, timeout: float | None) -> Offer | Result:
        try:
            return await self._connection.ask(event, self._timeout if timeout is None else timeout)
        except NoAnswer as error:
            error.arrival_id = event.arrival_id
            raise
