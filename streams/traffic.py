"""Simulated buyers: each arrives through Kafka, reads its offer there, and pays after a delay or walks away."""

import asyncio
import secrets
from collections import Counter
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np

from sellthrough.analysis.simulation.demand import Demand
from sellthrough.analysis.simulation.habits import Habits, Orders
from sellthrough.client.connection import Connection
from sellthrough.sale.events import Arrival, Purchase, Result

ANSWER_TIMEOUT_S = 60
MOST_AWAITING_OFFERS = 5_000


@dataclass
class Crowd:
    """One product's buyers, and what happened to them so far."""

    product_id: str
    demand: Demand
    buyers: int
    rate: float  # arrivals a second
    delay_s: float  # the mean time that a buyer takes to pay
    seed: int = 0
    habits: Habits = field(default_factory=Habits)
    offers: Counter[str] = field(default_factory=Counter)
    results: Counter[str] = field(default_factory=Counter)
    paid: Decimal = Decimal(0)

    async def run(self, connection: Connection) -> None:
        rng = np.random.default_rng(self.seed)
        (order_rng,) = rng.spawn(1)  # so that a seed gives the same buyers whatever their habits
        loop, visit = asyncio.get_running_loop(), secrets.token_hex(4)  # a second run must not repeat the first's ids
        places = asyncio.Semaphore(MOST_AWAITING_OFFERS)
        due = loop.time()
        try:
            async with asyncio.TaskGroup() as group:
                for number in range(self.buyers):
                    due += rng.exponential(1 / self.rate)
                    await asyncio.sleep(max(0, due - loop.time()))
                    await places.acquire()
                    value, delay_s = float(self.demand.draw(rng, 1)[0]), rng.exponential(self.delay_s)
                    order = self.habits.draw(order_rng, 1)
                    group.create_task(self._buyer(connection, f"{visit}-{number}", value, delay_s, order, places))
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None

    async def _buyer(
        self,
        connection: Connection,
        arrival_id: str,
        value: float,
        delay_s: float,
        order: Orders,
        places: asyncio.Semaphore,
    ) -> None:
        offer = await connection.ask(Arrival(self.product_id, arrival_id), ANSWER_TIMEOUT_S)
        places.release()
        self.offers[offer.status] += 1
        if offer.price is None or value < float(offer.price):
            return
        quantity = int(order.quantities[0])
        if order.reserves[0]:
            cart = await self._ask(connection, Purchase(self.product_id, arrival_id, "reserve", quantity))
            if cart.status != "reserved" or order.abandons[0]:
                return
        await asyncio.sleep(delay_s)
        result = await self._ask(connection, Purchase(self.product_id, arrival_id, "buy", quantity))
        self.paid += result.total or result.price or 0  # a worker of the first release gives no total

    async def _ask(self, connection: Connection, event: Purchase) -> Result:
        result = await connection.ask(event, ANSWER_TIMEOUT_S)
        assert isinstance(result, Result)
        self.results[result.status] += 1
        return result
