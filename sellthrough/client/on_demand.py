"""A transport that connects at its first call, within that call's time."""

import asyncio
from collections.abc import Sequence
from typing import Self

from sellthrough.client.listener import TopicMissing
from sellthrough.client.transport import NoAnswer, Transport
from sellthrough.kafka.errors import KafkaUnavailable
from sellthrough.sale.events import Arrival, Event, Offer, Result
from sellthrough.sale.remembered.order_status import Order
from sellthrough.sale.summary import Summary

RETRY_AFTER_S = 0.5


class OnDemand:
    """Connecting goes on when a call gives up, so that calls with short time-outs get there in the end."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._connecting: asyncio.Task[None] | None = None
        self._last_failure = "still connecting to Kafka"

    async def __aenter__(self) -> Self:
        await self._transport.__aenter__()
        return self

    async def __aexit__(self, *_: object) -> None:
        if connecting := self._connecting:
            connecting.cancel()
            await asyncio.gather(connecting, return_exceptions=True)
        await self._transport.__aexit__()

    async def _connect(self) -> None:
        while True:
            try:
                await self._transport.__aenter__()
                return
            except (KafkaUnavailable, TopicMissing) as error:
                self._last_failure = str(error)
                await asyncio.sleep(RETRY_AFTER_S)

    async def _time_left_once_connected(self, timeout: float) -> float:
        task, loop = self._connecting, asyncio.get_running_loop()
        if task is None or (task.done() and task.exception()):
            task = self._connecting = asyncio.create_task(self._connect())
        if task.done():
            return timeout
        started = loop.time()
        if not (await asyncio.wait([task], timeout=timeout))[0]:
            raise NoAnswer(f"no answer within {timeout:g} s; {self._last_failure}")
        task.result()
        return round(max(0, timeout - (loop.time() - started)), 3)

    async def ask(self, event: Event, timeout: float) -> Offer | Result:
        return await self._transport.ask(event, await self._time_left_once_connected(timeout))

    async def ask_prices(self, arrivals: Sequence[Arrival], timeout: float) -> list[Offer]:
        return await self._transport.ask_prices(arrivals, await self._time_left_once_connected(timeout))

    async def order(self, product_id: str, arrival_id: str, timeout: float) -> Order | None:
        return await self._transport.order(product_id, arrival_id, await self._time_left_once_connected(timeout))

    async def sale(self, product_id: str, timeout: float) -> Summary | None:
        return await self._transport.sale(product_id, await self._time_left_once_connected(timeout))
