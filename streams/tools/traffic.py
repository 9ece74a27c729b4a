"""Simulated buyers: each arrives through Kafka, reads its offer there, and pays after a delay or walks away."""

import asyncio
import secrets
import time
from array import array
from collections import Counter
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np
from msgspec.structs import replace

from sellthrough.analysis.simulation.arrivals import arrival_times
from sellthrough.analysis.simulation.demand import Demand
from sellthrough.analysis.simulation.habits import Habits, Orders
from sellthrough.analysis.simulation.selling import Buyers, at_usual_price, sell
from sellthrough.client.connection import Connection
from sellthrough.sale.events import Arrival, Purchase, Result
from sellthrough.sale.money import to_decimal
from sellthrough.sale.terms import Terms

ANSWER_TIMEOUT_S = 60
MOST_AWAITING_OFFERS = 5_000


@dataclass
class Crowd:
    """One product's buyers, and what happened to them so far."""

    product_id: str
    demand: Demand
    buyers: int
    rate: float  # arrivals a second, on average
    delay_s: float  # the mean time that a buyer takes to pay
    seed: int = 0
    habits: Habits = field(default_factory=Habits)
    shape: str = "steady"
    offers: Counter[str] = field(default_factory=Counter)
    results: Counter[str] = field(default_factory=Counter)
    paid: Decimal = Decimal(0)
    _started_ms: int = field(default=0, init=False)
    # Five numbers for each who came: seconds since the start, value, delay, quantity, and whether they abandon.
    _came: "array[float]" = field(default_factory=lambda: array("d"), init=False, repr=False)

    async def run(self, connection: Connection) -> None:
        rng = np.random.default_rng(self.seed)
        order_rng, time_rng = rng.spawn(2)  # so that a seed gives the same buyers whatever their habits
        loop, visit = asyncio.get_running_loop(), secrets.token_hex(4)  # a second run must not repeat the first's ids
        places = asyncio.Semaphore(MOST_AWAITING_OFFERS)
        is_steady = self.shape == "steady"
        times_s = arrival_times(self.shape, 0 if is_steady else self.buyers, self.buyers / self.rate, time_rng)
        start = due = loop.time()
        self._started_ms = round(1000 * time.time())
        try:
            async with asyncio.TaskGroup() as group:
                for number in range(self.buyers):
                    gap_s = rng.exponential(1 / self.rate)
                    due = due + gap_s if is_steady else start + times_s[number]
                    await asyncio.sleep(max(0, due - loop.time()))
                    await places.acquire()
                    value, delay_s = float(self.demand.draw(rng, 1)[0]), rng.exponential(self.delay_s)
                    order = self.habits.draw(order_rng, 1)
                    self._came.extend((loop.time() - start, value, delay_s, order.quantities[0], order.abandons[0]))
                    group.create_task(self._buyer(connection, f"{visit}-{number}", value, delay_s, order, places))
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None

    def revenue_at_usual_price(self, terms: Terms, stock: int) -> Decimal:
        """After `run`: what the same buyers, at the same moments, would have paid for `stock` items at that price."""
        times_s, values, delays_s, quantities, abandons = np.array(self._came).reshape(-1, 5).T
        orders = Orders(quantities.astype(np.int64), np.full(len(values), self.habits.carts), abandons > 0)
        starts_ms, ends_ms = (at_ms and at_ms - self._started_ms for at_ms in (terms.starts_at_ms, terms.ends_at_ms))
        usual = replace(at_usual_price(terms), stock=stock, starts_at_ms=starts_ms, ends_at_ms=ends_ms)
        return to_decimal(sell(usual, Buyers(times_s, values, delays_s, orders)).ledger.revenue, terms.currency)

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
        self.paid += result.total or result.price or 0  # a worker of release 0.1 gives no total

    async def _ask(self, connection: Connection, event: Purchase) -> Result:
        result = await connection.ask(event, ANSWER_TIMEOUT_S)
        assert isinstance(result, Result)
        self.results[result.status] += 1
        return result
