"""The shop's side: ask for a price and answer it, and run the sale, over the topics or through a gateway."""

import logging
import os
import uuid
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any, Self, Unpack, cast, overload

from msgspec.structs import replace

from sellthrough.client.cluster import DEFAULT_PREFIX, DEFAULT_SERVERS, Cluster
from sellthrough.client.connection import Connection
from sellthrough.client.transport import NoAnswer, Transport, unanswered
from sellthrough.errors import InvalidInput, shown
from sellthrough.kafka.security import Security
from sellthrough.sale import fields
from sellthrough.sale.events import Arrival, CommandAction, Event, Offer, Result
from sellthrough.sale.events.decoding import arrival_from, command_from, purchase_from
from sellthrough.sale.remembered.order_status import Order
from sellthrough.sale.summary import Summary
from sellthrough.sale.terms.advice import refuse_unknown_keywords
from sellthrough.sale.terms.keywords import Number, TermKeywords, UpdateKeywords
from sellthrough.sale.terms.plain_values import in_seconds

log = logging.getLogger("sellthrough")
THE_CLIENT: Any = object()  # what `close` closes when it is given no product; None would hide a mistake


def _setting(name: str, given: Any) -> Any:
    return os.environ.get(f"SELLTHROUGH_{name.upper()}") or None if given is None else given


def _or_new_id(given: object) -> object:
    return uuid.uuid4().hex if given is None or given == "" else given


def _arrival(product_id: object, arrival_id: object, buyer_id: object, learn: bool) -> Arrival:
    return arrival_from({"product_id": product_id, "arrival_id": arrival_id, "buyer_id": buyer_id, "learn": learn})


def _fallback_price(given: Number | None) -> Decimal | None:
    return None if given is None else fields.number("fallback", given)


class Client:
    """A shop's way to ask for a price, to reserve, buy, decline or cancel, and to run its sales.

    It talks to Kafka, or with `gateway`, a URL, to `sellthrough gateway`.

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
        gateway: str | None = None,
        token: str | None = None,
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
        self._timeout = fields.real("timeout", in_seconds(timeout), 0, 86_400)
        self._connection: Transport
        given = {"ca": kafka_ca, "cert": kafka_cert, "key": kafka_key}
        given |= {"sasl": kafka_sasl, "user": kafka_user, "password": kafka_password}
        given |= {"token_url": kafka_token_url, "token_scope": kafka_token_scope, "token_ca": kafka_token_ca}
        given |= {"token_file": kafka_token_file, "sasl_extensions": kafka_sasl_extensions}
        names_kafka = any(value is not None for value in (kafka, prefix, kafka_tls, *given.values()))
        if names_kafka and gateway:
            raise InvalidInput("give gateway, or else prefix and the kafka settings; a gateway has its own")
        if not names_kafka and (gateway := _setting("gateway", gateway)):
            from sellthrough.client.gateway_connection import GatewayConnection  # aiohttp is slow to import

            self._connection = GatewayConnection(gateway, _setting("token", token))
            return
        tls = str(_setting("kafka_tls", kafka_tls) or False).lower() not in ("0", "false", "f", "no", "n", "off")
        security = Security(tls, **{name: _setting(f"kafka_{name}", value) for name, value in given.items()})
        servers, prefix = _setting("kafka", kafka) or DEFAULT_SERVERS, _setting("prefix", prefix) or DEFAULT_PREFIX
        self._connection = Connection(Cluster(servers, prefix, security))

    async def start(self) -> None:
        await self._connection.__aenter__()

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
        fallback: Number | None = None,
    ) -> Offer:
        """Without an `arrival_id`, one is made. It is in the offer, and in a `NoAnswer`.

        With `fallback`, no answer gives an offer with that price and the status `no_answer`, to show but not to sell.
        """
        arrival = _arrival(product_id, uuid.uuid4().hex if arrival_id is None else arrival_id, buyer_id, learn)
        price = _fallback_price(fallback)
        try:
            return cast(Offer, await self._ask(arrival, timeout))
        except NoAnswer as error:
            if price is None:
                raise
            log.warning("showing the fallback price of %s: %s", shown(arrival.product_id), error)
            return replace(unanswered(arrival), price=price)

    async def quote_many(
        self,
        products: Iterable[str | int] | Mapping[Any, Number | None],
        arrival_id: str | int | None = None,
        *,
        buyer_id: str | int | None = None,
        learn: bool = True,
        timeout: float | None = None,
    ) -> list[Offer]:
        """An offer for each product, in order, all under one `arrival_id`.

        It never raises `NoAnswer`: such an offer has the status `no_answer`. `products` may map each to its fallback.
        """
        if isinstance(products, str | bytes):
            raise InvalidInput(f"products must be a list of ids, not {shown(products)}")
        arrival_id = uuid.uuid4().hex if arrival_id is None else arrival_id
        arrivals = [_arrival(product_id, arrival_id, buyer_id, learn) for product_id in products]
        prices = list(
            map(_fallback_price, products.values() if isinstance(products, Mapping) else [None] * len(arrivals))
        )
        try:
            offers = await self._connection.ask_prices(arrivals, self._seconds(timeout)) if arrivals else []
        except NoAnswer as error:
            log.warning("showing the fallback prices of %d products: %s", len(arrivals), error)
            offers = list(map(unanswered, arrivals))
        return [
            replace(offer, price=price) if offer.status == "no_answer" else offer
            for offer, price in zip(offers, prices, strict=True)
        ]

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

    async def order(
        self, product_id: str | int, arrival_id: str | int, *, timeout: float | None = None
    ) -> Order | None:
        """Where an offer stands, or None if it is unknown or forgotten. This changes nothing."""
        product_id, arrival_id = (
            fields.identifier("product_id", product_id),
            fields.identifier("arrival_id", arrival_id),
        )
        try:
            return await self._connection.order(product_id, arrival_id, self._seconds(timeout))
        except NoAnswer as error:
            error.action, error.product_id, error.arrival_id = "order", product_id, arrival_id
            raise

    async def open(
        self,
        product_id: str | int,
        *,
        command_id: str | int | None = None,
        timeout: float | None = None,
        **terms: Unpack[TermKeywords],
    ) -> Result:
        """Open a sale. Like every command, it raises `InvalidInput` if it is refused."""
        return await self._command("open", product_id, command_id, timeout, terms)

    async def update(
        self,
        product_id: str | int,
        *,
        command_id: str | int | None = None,
        timeout: float | None = None,
        **terms: Unpack[UpdateKeywords],
    ) -> Result:
        """Change terms and keep what was learned. `stock` is the new total; `add_stock` adds to it."""
        return await self._command("update", product_id, command_id, timeout, terms)

    async def pause(
        self, product_id: str | int, *, command_id: str | int | None = None, timeout: float | None = None
    ) -> Result:
        """Stop making offers for now. Open offers are honoured."""
        return await self._command("pause", product_id, command_id, timeout, {})

    async def resume(
        self, product_id: str | int, *, command_id: str | int | None = None, timeout: float | None = None
    ) -> Result:
        """Make offers again after a pause."""
        return await self._command("resume", product_id, command_id, timeout, {})

    @overload
    async def close(self) -> None: ...
    @overload
    async def close(
        self, product_id: str | int, *, command_id: str | int | None = None, timeout: float | None = None
    ) -> Result: ...
    async def close(
        self, product_id: Any = THE_CLIENT, *, command_id: str | int | None = None, timeout: float | None = None
    ) -> Result | None:
        """With a product, end its sale. Without, close this client's connection."""
        if product_id is not THE_CLIENT:
            return await self._command("close", product_id, command_id, timeout, {})
        if command_id is not None or timeout is not None:
            raise InvalidInput("product_id is missing; to close the connection, call close() with no arguments")
        await self._connection.__aexit__()
        return None

    async def status(self, product_id: str | int, *, timeout: float | None = None) -> Summary | None:
        """The sale's terms and figures, as `sellthrough status --json` lists them, or None if there is no sale."""
        product_id = fields.identifier("product_id", product_id)
        try:
            return await self._connection.sale(product_id, self._seconds(timeout))
        except NoAnswer as error:
            error.action, error.product_id = "status", product_id
            raise

    async def _command(
        self,
        action: CommandAction,
        product_id: object,
        command_id: object,
        timeout: float | None,
        terms: Mapping[str, object],
    ) -> Result:
        refuse_unknown_keywords(terms)
        given = {**terms, "product_id": product_id, "action": action, "command_id": _or_new_id(command_id)}
        if isinstance(prices := terms.get("prices"), Iterable) and not isinstance(prices, str | bytes | Mapping):
            given["prices"] = list(prices)
        result = cast(Result, await self._ask(command_from(given), timeout))
        if result.action != action:
            raise InvalidInput(f"command_id {shown(command_id)} was already used, for {result.action}")
        if result.status != "applied":
            raise InvalidInput(f"{action} was refused: {result.reason}")
        return result

    def _seconds(self, timeout: float | None) -> float:
        return self._timeout if timeout is None else max(0, min(float(cast(float, in_seconds(timeout))), 86_400))

    async def _ask(self, event: Event, timeout: float | None) -> Offer | Result:
        try:
            return await self._connection.ask(event, self._seconds(timeout))
        except NoAnswer as error:
            error.describe_call(event)
            raise
