"""Simulated buyers: each arrives through Kafka, reads its offer there, and pays after a delay or walks away."""

import asyncio
import secrets
from collections import Counter
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np

from sellthrough.analysis.simulation.demand import Demand
from sellthrough.client.connection import Connection
from sellthrough.sale.events import Arrival, Purchase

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
    offers: Counter[str] = field(default_factory=Counter)
    results: Counter[str] = field(default_factory=Counter)
    paid: Decimal = Decimal(0)

    async def run(self, connection: Connection) -> None:
        rng = np.random.default_rng(self.seed)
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
                    group.create_task(self._buyer(connection, f"{visit}-{number}", value, delay_s, places))
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None

    async def _buyer(
        self, connection: Connection, arrival_id: str, value: float, delay_s: float, places: asyncio.Semaphore
    ) -> None:
        offer = await connection.ask(Arrival(self.product_id, arrival_id), ANSWER_TIMEOUT_S)
        places.release()
        self.offers[offer.status] += 1
        if offer.price is not None and value >= float(offer.price):
            await asyncio.sleep(delay_s)
            result = await connection.ask(Purchase(self.product_id, arrival_id), ANSWER_TIMEOUT_S)
            self.results[result.status] += 1
            self.paid += result.price or 0
