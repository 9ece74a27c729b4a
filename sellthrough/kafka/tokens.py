"""Bearer tokens for Kafka: from an OAuth 2 endpoint, or from a file that something else renews.

Nothing here belongs to an event loop. No message quotes a token, a secret or an endpoint's own text.
"""

import asyncio
import base64
import ipaddress
import json
import logging
import math
import re
import ssl
import threading
import time
import urllib.error
import urllib.request
import weakref
from collections.abc import Mapping
from dataclasses import dataclass, field
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.parse import quote_plus, urlencode, urlsplit

from aiokafka.abc import AbstractTokenProvider

from sellthrough.errors import InvalidInput, printable

log = logging.getLogger("sellthrough")

TIMEOUT_S = 5.0
PAUSE_S = 2.0  # after a failure or a rejected token: aiokafka would ask ten times a second
ASSUMED_LIFE_S = 300.0
LONGEST_LIFE_S = 86_400.0
MOST_BYTES = 2**16
_TOKEN = re.compile(r"[A-Za-z0-9._~+/-]+=*")  # RFC 6750
_CREDENTIALS = "check --kafka-user and --kafka-password"
_REMEDIES = {  # for the errors of RFC 6749
    "invalid_client": _CREDENTIALS,
    "invalid_grant": _CREDENTIALS,
    "invalid_scope": "check --kafka-token-scope",
    "invalid_request": "check --kafka-token-url and --kafka-token-scope",
    "unauthorized_client": "check --kafka-user and --kafka-password, and allow it the client-credentials grant",
    "unsupported_grant_type": "allow the client-credentials grant there",
}


class NoToken(OSError):
    """There is no token to log in with. As an OSError, it is a failed connection to aiokafka."""


class TokenUnavailable(NoToken):
    """The endpoint is away. Trying again later may work."""


class TokenRefused(NoToken):
    """There will be no token until somebody changes something."""


@dataclass(frozen=True)
class Token:
    text: str = field(repr=False)
    since: float
    life_s: float

    def lasts(self, share: float = 1) -> bool:
        """Whether less than this share of its life has passed."""
        return time.time() < self.since + share * self.life_s


def _number(value: Any) -> float | None:
    try:
        return number if math.isfinite(number := float(value)) else None
    except (TypeError, ValueError, OverflowError):
        return None


def _json_object(data: bytes) -> dict[str, Any]:
    try:
        document = json.loads(data)
    except (ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}


def _seconds_left(token: str) -> float | None:
    """By its own `exp`, if it is a JWT. Checking its signature is the broker's job."""
    try:
        _, claims, _ = token.split(".")
        expiry = _number(_json_object(base64.urlsafe_b64decode(claims + "==")).get("exp"))
    except ValueError:
        return None
    return None if expiry is None else expiry - time.time()


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def endpoint_address(url: str) -> str:
    """The host and port of a token URL that is fit to send a secret to. The rest of it may hold one."""
    try:
        parts = urlsplit(url)
        host = parts.hostname or ""
        safe = parts.scheme == "https" or (parts.scheme == "http" and _is_loopback(host))
        if safe and host.encode("idna") and parts.port != 0 and "@" not in parts.netloc and re.fullmatch("[!-~]+", url):
            return parts.netloc
    except ValueError:
        pass
    raise InvalidInput("--kafka-token-url must be an https:// URL with no user or password; http:// is for loopback")


class Endpoint:
    """An OAuth 2 token endpoint, asked with the client-credentials grant."""

    def __init__(self, url: str, client: str, secret: str, scope: str | None, context: ssl.SSLContext) -> None:
        self.name = f"the token endpoint at {endpoint_address(url)}"
        self._url = url
        self._form = urlencode({"grant_type": "client_credentials"} | ({"scope": scope} if scope else {})).encode()
        login = ":".join(quote_plus(part, errors="surrogateescape") for part in (client, secret))
        self._headers = {
            "Authorization": f"Basic {base64.b64encode(login.encode()).decode()}",
            "Accept": "application/json",
        }
        # The secret goes to this URL alone: there is no handler for redirects, and no proxy sees it in the clear.
        self._opener = urllib.request.OpenerDirector()
        self._opener.add_handler(urllib.request.HTTPHandler())
        self._opener.add_handler(urllib.request.HTTPSHandler(context=context))
        if not _is_loopback(urlsplit(url).hostname or ""):
            self._opener.add_handler(urllib.request.ProxyHandler())

    def fetch(self) -> Token:
        asked_at = time.time()
        status, answer = self._post()
        if status >= 500 or status in (408, 429):
            raise TokenUnavailable(f"{self.name} is not available (HTTP {status})")
        if (error := str(answer.get("error"))) in _REMEDIES:
            raise TokenRefused(f"{self.name} refused to give a token ({error}); {_REMEDIES[error]}")
        if status in (400, 401, 403):
            raise TokenRefused(f"{self.name} refused to give a token (HTTP {status}); {_CREDENTIALS}")
        text = answer.get("access_token")
        if status != 200 or not isinstance(text, str) or not _TOKEN.fullmatch(text):
            raise TokenRefused(f"{self.name} answered without a token (HTTP {status}); check --kafka-token-url")
        lives = _number(answer.get("expires_in")), _seconds_left(text)
        life_s = min((life for life in lives if life and life > 0), default=ASSUMED_LIFE_S)
        return Token(text, asked_at, min(life_s, LONGEST_LIFE_S))

    def _post(self) -> tuple[int, dict[str, Any]]:
        request = urllib.request.Request(self._url, self._form, self._headers)
        try:
            with self._opener.open(request, timeout=TIMEOUT_S) as response:
                body = response.read(MOST_BYTES)
                if response.length and len(body) < MOST_BYTES:
                    raise ConnectionError("the answer was cut short")
                return response.status, _json_object(body)
        except (OSError, HTTPException) as error:
            cause = error.reason if isinstance(error, urllib.error.URLError) else error
            if isinstance(cause, ssl.SSLCertVerificationError):
                raise TokenRefused(
                    f"the certificate of {self.name} is not trusted ({cause.verify_message}); check --kafka-token-ca"
                ) from None
            why = getattr(cause, "strerror", None) or type(cause).__name__
            raise TokenUnavailable(f"cannot reach {self.name} ({why}); check --kafka-token-url") from None


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """What aiokafka asks at each login."""

    def __init__(self, extensions: Mapping[str, str]) -> None:
        self._extensions = dict(extensions)
        self._held: Token | None = None
        self._warning: str | None = None

    async def token(self) -> str:
        raise NotImplementedError

    def extensions(self) -> dict[str, str]:
        return self._extensions

    def rejected(self, text: str) -> None:
        """A broker turned this token away."""

    def remedy(self) -> str:
        """For a token that a broker turned away."""
        raise NotImplementedError

    def _warn(self, warning: str | None) -> None:
        """Once for each trouble, however many logins meet it. None says that it is over."""
        if warning and warning != self._warning:
            log.warning("%s", warning)
        self._warning = warning


class FileTokens(Tokens):
    """Reads the file at each login. While it is missing or empty, the last token serves until it expires."""

    def __init__(self, path: Path | str, extensions: Mapping[str, str]) -> None:
        super().__init__(extensions)
        self._path = path

    async def token(self) -> str:
        try:
            self._held = await asyncio.to_thread(self._read)
            self._warn(None)
        except TokenRefused as error:
            if self._held:
                self._warn(str(error))
            if not (self._held and self._held.lasts()):
                raise
        return self._held.text

    def _read(self) -> Token:
        try:
            with open(self._path, "rb") as file:
                data = file.read(MOST_BYTES + 1)
        except OSError as error:  # without the path, which may be a token given by mistake
            raise TokenRefused(f"cannot read the token file ({error.strerror}); check --kafka-token-file") from None
        text = data.decode("utf-8-sig", "replace").strip()
        if len(data) > MOST_BYTES or not _TOKEN.fullmatch(text):
            raise TokenRefused(f"{self._name()} must hold one token and nothing else; check --kafka-token-file")
        left_s = _seconds_left(text)
        return Token(text, time.time(), ASSUMED_LIFE_S if left_s is None else left_s)

    def _name(self) -> str:
        return printable(str(self._path))

    def remedy(self) -> str:
        if self._held and not self._held.lasts():
            return f"it has expired, so check what renews {self._name()}"
        return "check that the broker accepts the issuer, audience and scope of the token in --kafka-token-file"


class EndpointTokens(Tokens):
    """Keeps one token, and a thread renews it at half its life.

    A broker ends connections when their token expires. Renewing only then would need the endpoint at that instant.
    """

    def __init__(self, endpoint: Endpoint, extensions: Mapping[str, str]) -> None:
        super().__init__(extensions)
        self._endpoint = endpoint
        self._fetching = threading.Lock()
        self._failure: NoToken | None = None
        self._due = self._wanted_at = 0.0
        self._rejected: Token | None = None
        self._timer: threading.Timer | None = None

    async def token(self) -> str:
        self._wanted_at = time.time()
        held = self._held
        # While the endpoint fails, the timer keeps asking, and no login with a valid token waits for it.
        if not (held and (held.lasts() if self._failure else held.lasts(0.9) and held is not self._rejected)):
            await asyncio.to_thread(self._renew)
            held = self._held
        if not (held and held.lasts()):
            failure = self._failure or TokenUnavailable(f"{self._endpoint.name} gave a token that has expired")
            raise type(failure)(*failure.args)  # a copy, or its traceback would grow with each login
        if self._timer is None:
            self._set_timer()
        return held.text

    def rejected(self, text: str) -> None:
        held = self._held
        if held and held.text == text and held is not self._rejected:
            self._rejected, self._due = held, min(self._due, held.since + PAUSE_S)

    def remedy(self) -> str:
        return "check --kafka-token-url and --kafka-token-scope against the issuer and audience that the broker accepts"

    def _renew(self) -> None:
        with self._fetching:
            if time.time() < self._due:
                return
            try:
                self._held = token = self._endpoint.fetch()
            except NoToken as error:
                self._failure, self._due = error, time.time() + PAUSE_S
                if self._held or isinstance(error, TokenUnavailable):  # a refusal at the start is told by `refusal`
                    self._warn(str(error))
            else:
                self._failure, self._due = None, token.since + max(token.life_s / 2, PAUSE_S / 4)
                self._warn(None)

    def _set_timer(self) -> None:
        """It keeps neither the process nor this object alive."""
        ring = weakref.WeakMethod(self._on_timer)
        self._timer = threading.Timer(self._due - time.time(), lambda: (method := ring()) and method())
        self._timer.name, self._timer.daemon = "token renewal", True
        self._timer.start()

    def _on_timer(self) -> None:
        """Renewal rests once nobody has logged in for two lifetimes, as after a client is closed."""
        if self._held and time.time() < self._wanted_at + 2 * self._held.life_s:
            self._renew()
            self._set_timer()
        else:
            self._timer = None
