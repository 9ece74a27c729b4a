"""Where a schema registry is, and how to log in. No message quotes a secret, or a URL that may hold one."""

import base64
import re
import ssl
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import urlsplit

from sellthrough.errors import InvalidInput
from sellthrough.sale import fields

_LIBRARIES = ("fastavro", "grpc_tools")  # the second brings protobuf


@dataclass(frozen=True)
class RegistryAddress:
    url: str
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    token: str | None = field(default=None, repr=False)
    ca: Path | None = None
    skipped: frozenset[int] = frozenset()  # ids that are never asked for

    def __post_init__(self) -> None:
        if "@" in self.url:
            raise InvalidInput(
                "--schema-registry may not hold a user or password; "
                "give --schema-registry-user and --schema-registry-password"
            )
        if not _is_one_url(self.url):
            raise InvalidInput("--schema-registry must be one http:// or https:// URL, such as http://127.0.0.1:8081")
        if bool(self.user) != bool(self.password):
            raise InvalidInput("give both --schema-registry-user and --schema-registry-password, or neither")
        if self.user and self.token:
            raise InvalidInput("give --schema-registry-user or --schema-registry-token, not both")
        if self.token and not re.fullmatch("[!-~]+", self.token):
            raise InvalidInput("--schema-registry-token may hold neither spaces nor line ends, and only ASCII")
        if self.ca and not self.uses_tls:
            raise InvalidInput("--schema-registry-ca needs an https:// URL in --schema-registry")
        if self.ca:
            self.tls_context()

    @property
    def name(self) -> str:
        return f"the schema registry at {urlsplit(self.url).netloc}"

    @property
    def uses_tls(self) -> bool:
        return urlsplit(self.url).scheme == "https"

    def tls_context(self) -> ssl.SSLContext:
        try:
            return ssl.create_default_context(cafile=self.ca)
        except OSError as error:
            raise InvalidInput(f"--schema-registry-ca: cannot use {self.ca} as a PEM file ({error.strerror})") from None

    def login_headers(self) -> dict[str, str]:
        if self.user:
            login = f"{self.user}:{self.password}".encode(errors="surrogateescape")
            return {"Authorization": f"Basic {base64.b64encode(login).decode()}"}
        return {"Authorization": f"Bearer {self.token}"} if self.token else {}


def _is_one_url(url: str) -> bool:
    try:
        parts = urlsplit(url)
        has_host = bool((parts.hostname or "").encode("idna")) and parts.port != 0
    except ValueError:
        return False
    return has_host and parts.scheme in ("http", "https") and not re.search(r"[^!-~]|[,?#]", url)


def registry_address(
    url: str | None, user: str | None, password: str | None, token: str | None, ca: Path | None, skipped: str | None
) -> RegistryAddress | None:
    """From the flags or their variables. None if no registry is named."""
    if not url:
        return None
    if not all(map(find_spec, _LIBRARIES)):
        raise InvalidInput(
            '--schema-registry needs the "registry" extra of sellthrough (`pip install ".[registry]"` in a checkout)'
        )
    ids = [fields.whole("each of --skip-schemas", text, 0, 2**32) for text in skipped.split(",")] if skipped else []
    return RegistryAddress(url, user, password, token, ca, frozenset(ids))
