"""Request and reply through a gateway, retried with the same ids until an answer comes."""

import asyncio
import random
import re
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any, Self, TypeVar, cast
from urllib.parse import quote, urlencode

import aiohttp
import msgspec
from yarl import URL

from sellthrough.client.transport import MOST_IN_A_BATCH, NOT_CONNECTED, NoAnswer, check_loop, encode, unanswered
from sellthrough.errors import InvalidInput, SellthroughError
from sellthrough.sale.events import Arrival, Event, Offer, Result
from sellthrough.sale.remembered.order_status import Order
from sellthrough.sale.summary import Summary

T = TypeVar("T")
_PATHS = {"arrivals": "/v1/offers", "purchases": "/v1/purchases", "commands": "/v1/commands"}
_WORTH_A_RETRY = (408, 429, 500, 502, 503, 504)
CONNECT_TIMEOUT_S = 3  # so that a dead address leaves time for another
LONGEST_TRY_S = 5  # and one that hangs, where there is another
WAIT_SHARE = 0.9  # of a try's time, so that the part of a batch that was answered comes back within it


class _Offers(msgspec.Struct):
    offers: list[Offer]


class _Problem(msgspec.Struct):
    code: str = ""
    detail: str = "not an answer of a gateway"
    result: Result | None = None


def _problem(body: bytes) -> _Problem:
    try:
        return msgspec.json.decode(body, type=_Problem)
    except (msgspec.DecodeError, UnicodeDecodeError):  # a proxy's page
        return _Problem()


def _addresses(given: str) -> list[str]:
    addresses = [address.strip().rstrip("/") for address in given.split(",")]
    for address in addresses:
        try:
            url = URL(address)
        except ValueError:
            url = URL()
        if url.scheme not in ("http", "https") or not url.host or url.user or url.query_string or url.fragment:
            raise InvalidInput("gateway must be a URL such as http://127.0.0.1:8080, or several with commas between")
    return [str(URL(address)).rstrip("/") for address in addresses]


class GatewayConnection:
    """With several addresses it keeps to one, and moves to the next when that one fails."""

    def __init__(self, addresses: str, token: str | None) -> None:
        self._addresses = _addresses(addresses)
        self._current = random.randrange(len(self._addresses))
        self._headers = {"Content-Type": "application/json"}
        if token := (token or "").strip():
            if not re.fullmatch(r"[!-~]+", token):
                raise InvalidInput("token must be ASCII, without spaces")
            self._headers["Authorization"] = f"Bearer {token}"
        self._session: aiohttp.ClientSession | None = None
        self._loop: asyncio.AbstractEventLoop | None = None

    async def __aenter__(self) -> Self:
        if self._loop and self._loop.is_closed():
            self._loop = self._session = None
        check_loop(self._loop)
        if self._session is None:
            self._loop = asyncio.get_running_loop()
            self._session = aiohttp.ClientSession(
                connector=aiohttp.TCPConnector(limit=0),  # the gateway sets the limit
                headers=self._headers,
                timeout=aiohttp.ClientTimeout(total=None, sock_connect=CONNECT_TIMEOUT_S),
            )
        return self

    async def __aexit__(self, *_: object) -> None:
        check_loop(self._loop)
        session, self._session, self._loop = self._session, None, None
        if session:
            await session.close()

    async def ask(self, event: Event, timeout: float) -> Offer | Result:
        topic, body = encode(event)
        answer = await self._request(_PATHS[topic], {}, body, timeout, Offer if topic == "arrivals" else Result)
        return cast(Offer | Result, answer)

    async def ask_prices(self, arrivals: Sequence[Arrival], timeout: float) -> list[Offer]:
        async def ask_batch(batch: Sequence[Arrival]) -> list[Offer]:
            body = b'{"arrivals":[%b]}' % b",".join(encode(arrival)[1] for arrival in batch)
            try:
                return cast(_Offers, await self._request("/v1/offers/batch", {}, body, timeout, _Offers)).offers
            except NoAnswer:
                if len(batch) == len(arrivals):
                    raise
                return list(map(unanswered, batch))

        batches = (arrivals[start : start + MOST_IN_A_BATCH] for start in range(0, len(arrivals), MOST_IN_A_BATCH))
        return list(chain(*await asyncio.gather(*map(ask_batch, batches))))

    async def order(self, product_id: str, arrival_id: str, timeout: float) -> Order | None:
        return await self._request(
            "/v1/orders", {"product_id": product_id, "arrival_id": arrival_id}, None, timeout, Order
        )

    async def sale(self, product_id: str, timeout: float) -> Summary | None:
        path = f"/v1/products/{quote(product_id, safe='').replace('.', '%2E')}"  # or ".." would climb
        return cast(Summary | None, await self._request(path, {"outlook": "false"}, None, timeout, dict))

    async def _request(
        self, path: str, query: Mapping[str, str], body: bytes | None, timeout: float, kind: type[T]
    ) -> T | None:
        """None where the gateway knows no such order or product."""
        loop, has_another = asyncio.get_running_loop(), len(self._addresses) > 1
        deadline, pause_s, why = loop.time() + timeout, 0.02, "there was no time to ask"
        while (left_s := deadline - loop.time()) > 0:
            address = self._addresses[current := self._current]
            try_s, status, retry_after_s = min(left_s, LONGEST_TRY_S) if has_another else left_s, None, 0
            try:
                async with asyncio.timeout(try_s):
                    status, answer, retry_after_s = await self._once(
                        f"{address}{path}", query, body, WAIT_SHARE * try_s
                    )
            except aiohttp.ClientConnectorCertificateError as error:
                raise SellthroughError(f"the certificate of {address} is not trusted: {error}") from None
            except TimeoutError:
                why = f"{address} did not answer"
            except (aiohttp.ClientError, OSError) as error:
                why = f"cannot reach {address} ({type(error).__name__})"
            else:
                if status not in _WORTH_A_RETRY:
                    return self._read(address, status, answer, kind)
                why = f"{address} said {status}: {_problem(answer).detail}"
            self._current, left_s = (current + 1) % len(self._addresses), deadline - loop.time()
            if status == 504 and left_s <= (1 - WAIT_SHARE) * try_s:  # it waited as long as it was asked to
                break
            await asyncio.sleep(min(left_s, max(0 if has_another else retry_after_s, pause_s) * random.uniform(1, 1.5)))
            pause_s = min(1, 2 * pause_s)
        raise NoAnswer(f"no answer within {timeout:g} s; {why}")

    async def _once(
        self, url: str, query: Mapping[str, str], body: bytes | None, wait_s: float
    ) -> tuple[int, bytes, int]:
        check_loop(self._loop)
        if self._session is None:
            raise SellthroughError(NOT_CONNECTED)
        method, target = "GET" if body is None else "POST", URL(f"{url}?{urlencode(query)}", encoded=True)
        headers = {"Prefer": f"wait={wait_s:.3f}"}
        async with self._session.request(method, target, data=body, headers=headers, allow_redirects=False) as response:
            retry_after = response.headers.get("Retry-After", "")
            return response.status, await response.read(), int(retry_after) if retry_after.isdecimal() else 0

    @staticmethod
    def _read(address: str, status: int, body: bytes, kind: type[T]) -> T | None:
        if status == 200:
            try:
                return msgspec.json.decode(body, type=kind)
            except (msgspec.DecodeError, UnicodeDecodeError):
                raise SellthroughError(f"{address} does not answer as a gateway does") from None
        problem: Any = _problem(body)
        if problem.code in ("unknown_offer", "unknown_product"):
            return None
        if problem.result:  # of a command that was not applied
            return cast(T, problem.result)
        if status in (400, 413, 422):
            raise InvalidInput(problem.detail)
        raise SellthroughError(f"{address} said {status}: {problem.detail}")
