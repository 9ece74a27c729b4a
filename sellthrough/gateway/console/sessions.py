"""Signing in to the console, and keeping other sites from sending its forms.

A session is a cookie that is signed with the seller's token. So any gateway that has the token takes it, none stores
it, and removing the token ends it.
"""

import hmac
import secrets
from contextlib import suppress

from aiohttp import web
from itsdangerous import BadData, TimestampSigner

from sellthrough.gateway.access import Access
from sellthrough.gateway.problems import Rejection

COOKIE = "sellthrough_session"
LASTS_S = 12 * 3_600


def _signer(key: bytes) -> TimestampSigner:
    return TimestampSigner(key, salt=COOKIE, key_derivation="hmac", digest_method="sha256")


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
    def __init__(self, access: Access) -> None:
        self._access = access

    def start(self, token: str, request: web.Request, response: web.StreamResponse) -> None:
        """Raises unless the token is a seller's."""
        cookie = _signer(self._access.seller_key(token)).sign(secrets.token_urlsafe(24)).decode()
        is_https = request.headers.get("Origin", "").startswith("https://")  # a proxy may have ended the TLS
        response.set_cookie(COOKIE, cookie, max_age=LASTS_S, httponly=True, samesite="Lax", secure=is_https or None)

    def form_key(self, request: web.Request) -> str | None:
        """The session's random part, which its forms must send back. None without a session."""
        cookie = request.cookies.get(COOKIE, "").encode(errors="replace")
        for key in self._access.seller_keys:
            with suppress(BadData):
                return _signer(key).unsign(cookie, LASTS_S).decode()
        return None
