"""Who may call: the holders of tokens, or without any, programs on this machine."""

import hashlib
import hmac
import ipaddress
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Literal

from sellthrough.errors import InvalidInput
from sellthrough.gateway.problems import Rejection
from sellthrough.gateway.settings import GatewaySettings

Role = Literal["anyone", "shop", "seller"]
SAFE_TOKEN_CHARS = 16
SET_TOKENS = "set SELLTHROUGH_SHOP_TOKEN and SELLTHROUGH_SELLER_TOKEN"


def _is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


@lru_cache(maxsize=64)
def _names_loopback(host_header: str) -> bool:
    parts = re.fullmatch(r"(?:\[([^\]]+)\]|([^:]+))(?::[0-9]{1,5})?", host_header)
    return parts is not None and _is_loopback(parts[1] or parts[2])


def _digest(token: str) -> bytes:
    """Digests are all of one length, so comparing them tells nothing of a token's."""
    return hashlib.sha256(token.encode(errors="backslashreplace")).digest()


def _tokens(variable: str, listed: str) -> list[str]:
    tokens = [token.strip() for token in listed.split(",") if token.strip()]
    if not all(re.fullmatch(r"[!-~]+", token) for token in tokens):
        raise InvalidInput(f"the tokens in {variable} must be ASCII, without spaces, with commas between them")
    return tokens


class Access:
    def __init__(self, settings: GatewaySettings) -> None:
        shop = _tokens("SELLTHROUGH_SHOP_TOKEN", settings.shop_tokens)
        seller = _tokens("SELLTHROUGH_SELLER_TOKEN", settings.seller_tokens)
        if set(shop) & set(seller):
            raise InvalidInput("a shop's token is also a seller's, so that shop could change prices; make them differ")
        self.needs_token = bool(shop or seller)
        if not self.needs_token and not _is_loopback(settings.http[0]):
            raise InvalidInput(
                f"without tokens the gateway listens on loopback alone, and {settings.http[0]} is not; {SET_TOKENS}"
            )
        self.has_short_token = any(len(token) < SAFE_TOKEN_CHARS for token in shop + seller)
        self._shop_keys, self.seller_keys = list(map(_digest, shop)), list(map(_digest, seller))

    def check(self, headers: Mapping[str, str], needed: Role) -> None:
        if not self.needs_token:
            self._check_is_local(headers)
        elif needed != "anyone":
            self._check_token(headers.get("Authorization", ""), needed)

    def seller_key(self, token: str) -> bytes:
        """A secret that stands for a seller's token. Raises for any other."""
        self._check_token(f"Bearer {token}", "seller")
        return _digest(token.strip())

    @staticmethod
    def _check_is_local(headers: Mapping[str, str]) -> None:
        """A web page can make a browser call loopback, even under its own name, and a proxy can lead others there."""
        host, origin = headers.get("Host", "localhost"), headers.get("Origin")
        is_forwarded = "X-Forwarded-For" in headers or "Forwarded" in headers
        if not _names_loopback(host) or origin not in (None, f"http://{host}") or is_forwarded:
            raise Rejection(
                "foreign_request", f"without tokens, the gateway refuses other hosts, origins and proxies; {SET_TOKENS}"
            )

    def _check_token(self, authorization: str, needed: Role) -> None:
        scheme, _, token = authorization.partition(" ")
        digest = _digest(token.strip() if scheme.lower() == "bearer" else "")
        # Summed, so that every token is compared whichever matches.
        is_seller = sum([hmac.compare_digest(digest, known) for known in self.seller_keys])
        is_shop = sum([hmac.compare_digest(digest, known) for known in self._shop_keys])
        if not is_seller + is_shop:
            raise Rejection("bad_token", "send one of the gateway's tokens, as `Authorization: Bearer TOKEN`")
        if needed == "seller" and not is_seller:
            raise Rejection("needs_seller_token", "this route needs a seller's token, and that is a shop's")
