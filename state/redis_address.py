"""What `--redis` and `--redis-ca` say: where Redis is, or its Sentinels, and how to log in."""

import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from redis.asyncio.connection import SSLConnection, parse_url

from sellthrough.errors import InvalidInput, printable
from sellthrough.state import DEFAULT_URL

SENTINEL_PORT = 26379
_SENTINEL_URL = re.compile(
    r"redis(?P<tls>s?)\+sentinel://(?:(?P<user>[^:/?#]*):(?P<password>[^/?#]*)@)?(?P<hosts>[^@/?#]+)"
    r"/(?P<service>[^@/?#]+)(?:/(?P<db>[0-9]*))?(?:\?(?P<query>[^@#]*))?",
    re.IGNORECASE,
)
_SENTINEL_LOGIN = {"sentinel_username": "username", "sentinel_password": "password"}

HostPort = tuple[str, int]


@dataclass(frozen=True)
class RedisAddress:
    """The options are the keywords of a redis-py connection, and may hold passwords."""

    shown: str
    options: dict[str, Any] = field(repr=False)
    service: str = ""
    sentinels: tuple[HostPort, ...] = ()
    sentinel_options: dict[str, Any] = field(default_factory=dict, repr=False)


def parse_address(url: str, ca: Path | None) -> RedisAddress:
    names_sentinels = "sentinel" in url.partition(":")[0].lower()
    try:
        if ca and not url.lower().startswith("rediss"):
            raise ValueError
        return _sentinels(url, ca) if names_sentinels else _one_server(url, ca)
    except (ValueError, TypeError):  # their messages can quote the password
        example, tls = (
            ("redis+sentinel://[[user]:password@]host:port,host:port/SERVICE[/db][?sentinel_password=...]", "+sentinel")
            if names_sentinels
            else (DEFAULT_URL, "")
        )
        raise InvalidInput(
            f"redis must be a URL such as {example}, with any password percent-encoded; --redis-ca needs rediss{tls}://"
        ) from None


def _trust(ca: Path | None) -> dict[str, Any]:
    """From Python 3.13, the strict check refuses many private CAs, such as those without a key usage."""
    return {"ssl_ca_certs": str(ca), "ssl_exclude_verify_flags": [ssl.VERIFY_X509_STRICT]} if ca else {}


def _one_server(url: str, ca: Path | None) -> RedisAddress:
    parts = urlsplit(url)
    if "@" in parts.path + parts.query + parts.fragment:
        raise ValueError
    shown = f"{parts.hostname}:{parts.port or 6379}" if parts.hostname else parts.path
    return RedisAddress(shown, {**_trust(ca), **parse_url(url)})


def _sentinels(url: str, ca: Path | None) -> RedisAddress:
    if not (parts := _SENTINEL_URL.fullmatch(url)):
        raise ValueError
    tls = {"connection_class": SSLConnection, **_trust(ca)} if parts["tls"] else {}
    login = {"username": unquote(parts["user"] or "") or None, "password": unquote(parts["password"] or "") or None}
    sentinel_login = {}
    for pair in parts["query"].split("&") if parts["query"] else ():
        name, value = pair.split("=", 1)
        if name not in _SENTINEL_LOGIN:
            raise ValueError
        sentinel_login[_SENTINEL_LOGIN[name]] = unquote(value)
    service, sentinels = unquote(parts["service"]), tuple(dict.fromkeys(map(_host_port, parts["hosts"].split(","))))
    shown = printable(",".join(f"{host}:{port}" for host, port in sentinels) + f"/{service}")
    return RedisAddress(shown, {**tls, **login, "db": int(parts["db"] or 0)}, service, sentinels, tls | sentinel_login)


def _host_port(text: str) -> HostPort:
    parts = urlsplit(f"//{text.strip()}")
    if not parts.hostname:
        raise ValueError
    parts.hostname.encode("idna")  # raises for what no resolver would take
    return parts.hostname, parts.port or SENTINEL_PORT
