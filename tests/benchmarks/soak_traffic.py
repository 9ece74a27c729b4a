"""The soak's sellers and buyers, who reach a worker through the gateway's routes alone."""

import asyncio
import random
import time
from collections import Counter, deque
from itertools import count

from tests.benchmarks.workloads import new_id

# Whatever a sale remembers is gone half a minute later.
WINDOWS = {"offer_ttl": 10, "cart_ttl": 5, "repeat_window": 10, "cancel_window": 20}
POLICIES = "capped-ucb", "adaptive"
SHORT_SALE_S, OPENING_EVERY_S = 30, 10
SHORT_SALES_SHARE = 0.3  # of the visitors
BURST_S = 1  # visitors come in bursts, which share a commit and so leave the machine mostly idle
REQUESTS_A_VISITOR = 1.5  # about


class SoakTraffic:
    """Two sales last throughout. Others, each of a new product, open, sell, close and are forgotten."""

    def __init__(self, session, rate, seconds):
        """`session` has the gateway's address. `rate` is in requests a second."""
        self.answers = Counter()  # by status
        self.sales_opened = 0
        self._session, self._rng, self._end = session, random.Random(0), time.monotonic() + seconds
        self._visitors_a_second, self._seconds = rate / REQUESTS_A_VISITOR, seconds
        self._lasting = [f"lasting-{policy}" for policy in POLICIES]
        self._short, self._earlier_buyers = [], deque(maxlen=1_000)

    async def run(self):
        """Until the time is up, and the last checkout and the last short sale have ended."""
        for product, policy in zip(self._lasting, POLICIES, strict=True):
            await self._open(product, policy, (1 - SHORT_SALES_SHARE) * self._seconds / len(POLICIES))
        async with asyncio.TaskGroup() as tasks:
            started = time.monotonic()
            for burst in count():
                await asyncio.sleep(started + burst * BURST_S - time.monotonic())
                if time.monotonic() > self._end:
                    break
                sale, bursts_since_opening = divmod(burst, round(OPENING_EVERY_S / BURST_S))
                if not bursts_since_opening:
                    tasks.create_task(self._hold_short_sale(f"short-{sale}", POLICIES[sale % len(POLICIES)]))
                for _ in range(max(1, round(self._visitors_a_second * BURST_S))):
                    tasks.create_task(self._visit())

    async def _ask(self, method, route, **request):
        async with self._session.request(method, f"/v1/{route}", **request) as response:
            assert response.status == 200, f"{route} {request}: {response.status} {await response.text()}"
            return await response.json()

    async def _post(self, route, **body):
        answer = await self._ask("POST", route, json=body)
        self.answers[answer["status"]] += 1
        return answer

    async def _open(self, product, policy, seconds_of_all_traffic):
        buyers = max(1, round(self._visitors_a_second * seconds_of_all_traffic))
        terms = {"stock": buyers // 10 + 1, "buyers": buyers, "usual_price": 50, "policy": policy}
        await self._post("commands", product_id=product, action="open", **terms, **WINDOWS)
        self.sales_opened += 1

    async def _hold_short_sale(self, product, policy):
        await self._open(product, policy, SHORT_SALES_SHARE * OPENING_EVERY_S)
        self._short.append(product)
        await asyncio.sleep(min(SHORT_SALE_S, self._end - time.monotonic()))
        self._short.remove(product)
        await self._post("commands", product_id=product, action="close")
        await self._ask("GET", "products")

    async def _visit(self):
        rng = self._rng
        if self._earlier_buyers and rng.random() < 0.2:
            product, buyer_id = rng.choice(self._earlier_buyers)
        else:
            is_short = self._short and rng.random() < SHORT_SALES_SHARE
            product, buyer_id = rng.choice(self._short if is_short else self._lasting), new_id(rng)
            self._earlier_buyers.append((product, buyer_id))
        ids = {"product_id": product, "arrival_id": new_id(rng)}
        offer = await self._post("offers", **ids, buyer_id=buyer_id)
        if rng.random() < 0.2:  # a retry
            await self._post("offers", **ids, buyer_id=buyer_id)
        if offer["status"] == "offered" and float(offer["price"]) < rng.lognormvariate(3.4, 0.5):
            await self._check_out(ids)

    async def _check_out(self, ids):
        """Of the carts, a fifth are abandoned and a tenth declined. Of the orders, a fifth are refunded."""
        rng, attempt = self._rng, ids | {"attempt_id": new_id(self._rng)}
        await self._think()
        cart = await self._post("purchases", **attempt, action="reserve", quantity=rng.choice((1, 1, 1, 2)))
        if cart["status"] != "reserved" or (ending := rng.random()) < 0.2:
            return
        await self._think()
        order = await self._post("purchases", **attempt, action="decline" if ending < 0.3 else "buy")
        if order["status"] == "confirmed" and rng.random() < 0.2:
            await self._think()
            await self._ask("GET", "orders", params=ids)
            await self._post("purchases", **ids, action="cancel", attempt_id=new_id(rng))

    async def _think(self):
        await asyncio.sleep(BURST_S * self._rng.randint(1, 2))
