"""Signing in to the console, and keeping other sites from sending its forms.

A session is a cookie that is signed with the seller's token, and listed in Redis until it ends. So any gateway that
has the token takes it, and signing out ends it on all of them. If Redis loses the list, every seller signs in again.
"""

import asyncio
import hmac
import secrets
from collections import OrderedDict
from contextlib import suppress

from aiohttp import web
from itsdangerous import BadData, TimestampSigner

from sellthrough.gateway.access import Access
from sellthrough.gateway.api import reading_redis
from sellthrough.gateway.problems import Rejection
from sellthrough.state.console import end_session, has_session, start_session
from sellthrough.state.database import Database

COOKIE = "sellthrough_session"
LASTS_S = 12 * 3_600
BROWSER_COOKIE = "sellthrough_browser"  # opens nothing: it shows only that this browser has signed in before
BROWSER_KNOWN_S = 365 * 86_400
END_AGAIN_AFTER_S = 1


def _signer(key: bytes, cookie: str) -> TimestampSigner:
    return TimestampSigner(key, salt=cookie, key_derivation="hmac", digest_method="sha256")


def check_same_site(request: web.Request) -> None:
    """Browsers say where a form was sent from. Older ones, and those on plain HTTP, give only its origin."""
    site, origin = request.headers.get("Sec-Fetch-Site"), request.headers.get("Origin")
    is_own = site in ("same-origin", "none") if site else origin is None or origin.partition("://")[2] == request.host
    if not is_own:
        raise Rejection("foreign_request", "this form was sent from another site, so nothing was done")


def check_form_key(own: str, sent: str) -> None:
    if not hmac.compare_digest(own.encode(), sent.encode()):
        raise Rejection("foreign_request", "this form is from before you signed in, so nothing was done; reload it")


class Sessions:
    def __init__(self, access: Access, database: Database) -> None:
        self._access, self._database = access, database
        self._ending: dict[str, asyncio.Task[None]] = {}  # those signed out while Redis was down

    async def start(self, key: bytes, request: web.Request, response: web.StreamResponse) -> None:
        """`key` stands for the seller's token."""
        session_id = secrets.token_urlsafe(24)
        async with reading_redis():
            await start_session(self._database, session_id, LASTS_S)
        secure = request.headers.get("Origin", "").startswith("https://") or None  # a proxy may have ended the TLS
        cookies = (COOKIE, session_id, LASTS_S), (BROWSER_COOKIE, secrets.token_urlsafe(12), BROWSER_KNOWN_S)
        for name, value, lasts_s in cookies:
            signed = _signer(key, name).sign(value).decode()
            response.set_cookie(name, signed, max_age=lasts_s, httponly=True, samesite="Lax", secure=secure)

    def session_id(self, request: web.Request) -> str | None:
        """The cookie's random part, which the session's forms must send back. The session may have ended."""
        return self._signed_value(request, COOKIE, LASTS_S)

    def caller(self, request: web.Request) -> str:
        """Whose wrong sign-ins count together. Strangers at the same address cannot make a known browser wait."""
        return self._signed_value(request, BROWSER_COOKIE, BROWSER_KNOWN_S) or request.remote or ""

    def _signed_value(self, request: web.Request, name: str, lasts_s: int) -> str | None:
        cookie = request.cookies.get(name, "").encode(errors="replace")
        for key in self._access.seller_keys:
            with suppress(BadData):
                return _signer(key, name).unsign(cookie, lasts_s).decode()
        return None

    async def is_running(self, session_id: str) -> bool:
        async with reading_redis():
            return session_id not in self._ending and await has_session(self._database, session_id)

    async def end(self, session_id: str) -> bool:
        """False if Redis does not answer. Then this gateway keeps trying."""
        if await self._try_to_end(session_id):
            return True
        if session_id not in self._ending:
            self._ending[session_id] = asyncio.create_task(self._keep_trying_to_end(session_id))
        return False

    async def _try_to_end(self, session_id: str) -> bool:
        with suppress(Rejection):
            async with reading_redis():
                await end_session(self._database, session_id)
            return True
        return False

    async def _keep_trying_to_end(self, session_id: str) -> None:
        while not await self._try_to_end(session_id):
            await asyncio.sleep(END_AGAIN_AFTER_S)
        del self._ending[session_id]


FREE_TRIES = 5
LONGEST_WAIT_S = 60
FORGOTTEN_AFTER_S = 900
MOST_CALLERS = 10_000


class WrongSignIns:
    """After a few wrong tries, a caller waits twice as long for each next one. Trying too early adds nothing."""

    def __init__(self) -> None:
        self._by_caller: OrderedDict[str, tuple[int, float]] = OrderedDict()  # how many, and the time of the last

    def wait_s(self, caller: str, now_s: float) -> float:
        tries, last_s = self._by_caller.get(caller, (0, now_s))
        if tries < FREE_TRIES:
            return 0
        return max(0, last_s + min(LONGEST_WAIT_S, 2 << min(tries - FREE_TRIES, 16)) - now_s)

    def add(self, caller: str, now_s: float) -> None:
        tries, last_s = self._by_caller.pop(caller, (0, now_s))
        self._by_caller[caller] = (tries + 1 if now_s - last_s < FORGOTTEN_AFTER_S else 1, now_s)
        if len(self._by_caller) > MOST_CALLERS:
            self._by_caller.popitem(last=False)

    def forget(self, caller: str) -> None:
        self._by_caller.pop(caller, None)
