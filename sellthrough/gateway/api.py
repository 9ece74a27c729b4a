"""What each route under /v1 does."""

import asyncio
import heapq
from collections.abc import AsyncIterator, Awaitable, Mapping
from contextlib import asynccontextmanager
from typing import TypeVar

import msgspec
from aiohttp import web
from prometheus_client import Counter
from redis.exceptions import RedisError

from sellthrough.client.transport import NoAnswer
from sellthrough.errors import SellthroughError, shown
from sellthrough.gateway.kafka_link import KafkaLink
from sellthrough.gateway.problems import Rejection
from sellthrough.gateway.reading import (
    checked,
    preferred_wait_s,
    read_arrival,
    read_arrivals,
    read_command,
    read_purchase,
)
from sellthrough.gateway.settings import LARGEST_PAGE, PAGE_SIZE
from sellthrough.outlook import summary_with_outlook
from sellthrough.sale import fields
from sellthrough.sale.events import Event, Offer, Result
from sellthrough.sale.remembered.order_status import Order
from sellthrough.sale.rules.recent_commands import REUSED_ID
from sellthrough.sale.summary import Summary, summary
from sellthrough.state.database import Database
from sellthrough.state.live_sales import read_live_sales

T = TypeVar("T")
REDIS_TIMEOUT_S = 5
_IDS_TO_RETRY = ("product_id", "arrival_id", "attempt_id", "command_id", "action")
_SEND_AGAIN = ". Send it again with these ids"


class Offers(msgspec.Struct):
    """One offer for each arrival, in order. One that no worker gave in time has the status `no_answer`."""

    offers: list[Offer]


class ProductPage(msgspec.Struct):
    """Sales in the order of their ids. Give `next` as `after` for the next page; on the last it is null."""

    products: list[Summary]
    next: str | None
    total: int


class Api:
    def __init__(self, kafka: KafkaLink, database: Database, timeout_s: float, unanswered: Counter) -> None:
        self._kafka, self._database, self._timeout_s, self._unanswered = kafka, database, timeout_s, unanswered
        self._one_outlook_at_a_time = asyncio.Lock()  # however many ask, offers share the interpreter with one thread

    def _seconds(self, request: web.Request) -> float:
        return min(self._timeout_s, preferred_wait_s(request))

    async def _ask(self, request: web.Request, event: Event) -> Offer | Result:
        ids = {name: getattr(event, name, None) for name in _IDS_TO_RETRY}
        return await self._from_a_worker(self._kafka.connection.ask(event, self._seconds(request)), ids)

    async def _from_a_worker(
        self, answer: Awaitable[T], ids: Mapping[str, object], events: int = 1, advice: str = _SEND_AGAIN
    ) -> T:
        """If none answers, the caller gets `ids` and `advice`."""
        try:
            return await answer
        except asyncio.CancelledError:
            self._unanswered.inc(events)
            raise
        except NoAnswer as error:
            self._unanswered.inc(events)
            raise Rejection("no_answer", f"{error}{advice}", **ids) from None
        except SellthroughError as error:
            raise Rejection("unavailable", str(error)) from None

    async def offer(self, request: web.Request) -> Offer | Result:
        return await self._ask(request, await read_arrival(request))

    async def offers(self, request: web.Request) -> Offers:
        arrivals = await read_arrivals(request)
        asking = self._kafka.connection.ask_prices(arrivals, self._seconds(request))
        ids = {"arrival_ids": [arrival.arrival_id for arrival in arrivals]}
        offers = await self._from_a_worker(asking, ids, len(arrivals))
        self._unanswered.inc(sum(offer.status == "no_answer" for offer in offers))
        return Offers(offers)

    async def purchase(self, request: web.Request) -> Offer | Result:
        return await self._ask(request, await read_purchase(request))

    async def command(self, request: web.Request) -> Result:
        command = await read_command(request)
        result = await self._ask(request, command)
        assert isinstance(result, Result)
        if result.reason == REUSED_ID or result.action != command.action:  # a worker of 0.2 repeats the first answer
            detail = f"command_id {shown(command.command_id)} was already used, for another action or other terms"
            raise Rejection("command_id_reused", detail, field="command_id", result=result)
        if result.status != "applied":
            raise Rejection("refused", result.reason or "refused", result=result)
        return result

    async def order(self, request: web.Request) -> Order:
        ids = {name: checked(fields.identifier, name, request.query.get(name)) for name in ("product_id", "arrival_id")}
        asking = self._kafka.connection.order(**ids, timeout=self._seconds(request))
        order = await self._from_a_worker(asking, ids, advice="")
        if order is None:
            raise Rejection("unknown_offer", "no such arrival came, or it has been forgotten", **ids)
        return order

    async def products(self, request: web.Request) -> ProductPage:
        limit = checked(fields.whole, "limit", request.query.get("limit", PAGE_SIZE), 1, LARGEST_PAGE)
        after = request.query.get("after", "")
        async with reading_redis():
            ids = await self._database.product_ids()
            page = heapq.nsmallest(limit + 1, (product_id for product_id in ids if product_id > after))
            ledgers = (await read_live_sales(self._database, page[:limit])).ledgers
        sales = [summary(*item) for item in sorted(ledgers.items())]
        return ProductPage(sales, page[limit - 1] if len(page) > limit else None, len(ids))

    async def product(self, request: web.Request) -> Summary:
        product_id = checked(fields.identifier, "id", request.match_info["id"])
        outlook = checked(fields.choice, "outlook", request.query.get("outlook", "true"), ("true", "false"))
        async with reading_redis():
            ledger = await self._database.ledger(product_id)
            has_state = ledger is not None or await self._database.partitions()
        if not has_state:
            raise Rejection("unavailable", "Redis holds nothing under this prefix; start a worker, or check --redis")
        if ledger is None:
            raise Rejection("unknown_product", f"there is no sale of {shown(product_id)}", product_id=product_id)
        if outlook == "false":
            return summary(product_id, ledger)
        async with self._one_outlook_at_a_time:
            return await asyncio.to_thread(summary_with_outlook, product_id, ledger)


@asynccontextmanager
async def reading_redis(timeout_s: float = REDIS_TIMEOUT_S) -> AsyncIterator[None]:
    try:
        async with asyncio.timeout(timeout_s):
            yield
    except (RedisError, OSError) as error:
        raise Rejection("unavailable", f"Redis does not answer ({type(error).__name__})") from None
    except SellthroughError as error:
        raise Rejection("unavailable", str(error)) from None
