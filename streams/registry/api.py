"""The few calls of Confluent's registry API that are needed. No message quotes a secret or the registry's own text."""

import json
from contextlib import suppress
from typing import Any, TypeVar
from urllib.parse import quote

import aiohttp
import msgspec

from sellthrough.errors import SellthroughError
from sellthrough.streams.registry.address import RegistryAddress

T = TypeVar("T")
TIMEOUT_S = 5
MOST_BYTES = 16 * 2**20
MEDIA_TYPE = "application/vnd.schemaregistry.v1+json"
_NOT_FOUND_CODES = (40401, 40402, 40403)  # of a subject, a version and a schema


class RegistryUnavailable(SellthroughError):
    """The registry did not answer, or not as a registry does, or refused the login. It says nothing of a record."""


class NotRegistered(Exception):
    """The registry itself said that it has no such schema. A proxy's 404, or that of a wrong path, is not this."""


class Reference(msgspec.Struct, frozen=True):
    """Another schema that one builds on. `name` is an Avro type's, or a Protobuf file's."""

    name: str
    subject: str
    version: int


class Schema(msgspec.Struct):
    text: str = msgspec.field(name="schema")
    kind: str | None = msgspec.field(default=None, name="schemaType")  # None is Avro
    references: list[Reference] | None = None


class _Registered(msgspec.Struct):
    id: int


class _Failure(msgspec.Struct):
    error_code: int


class RegistryApi:
    """Requests are rare, so each has a connection of its own, and there is nothing to close."""

    def __init__(self, address: RegistryAddress) -> None:
        self.name = address.name
        self._url = address.url.rstrip("/")
        self._headers = {"Accept": f"{MEDIA_TYPE}, application/json"} | address.login_headers()
        self._tls = address.tls_context() if address.uses_tls else None

    async def schema(self, schema_id: int) -> Schema:
        return await self._schema(f"/schemas/ids/{schema_id}")

    async def referenced(self, reference: Reference) -> Schema:
        """A version that was deleted softly still serves the records that were written with it."""
        return await self._schema(f"{_path_of(reference.subject)}/versions/{reference.version}", deleted="true")

    async def _schema(self, path: str, **query: str) -> Schema:
        """Protobuf is asked for again, compiled. Some registries ignore that or fail, and their text is taken."""
        schema = self._read(*await self._ask(path, query), Schema)
        if schema.kind == "PROTOBUF":
            status, body = await self._ask(path, query | {"format": "serialized"})
            if status == 200:
                schema.text = self._read(status, body, Schema).text
        return schema

    async def register(self, subject: str, avro_schema: dict[str, Any]) -> int:
        """The schema's id. It is looked up first, so a user who may only read can use one registered beforehand."""
        document = json.dumps({"schema": json.dumps(avro_schema)})
        status, body = await self._ask(_path_of(subject), {}, document)
        if status == 404:
            status, body = await self._ask(f"{_path_of(subject)}/versions", {}, document)
        if status in (409, 422):
            raise SellthroughError(
                f"{self.name} refuses the worker's schema for the subject {subject} (HTTP {status}); "
                "delete what else is registered there, or relax the subject's compatibility or mode"
            )
        try:
            return self._read(status, body, _Registered).id
        except NotRegistered:
            raise self._unavailable(status) from None

    async def check(self) -> None:
        """Returns if a registry answers there, and takes the login."""
        status, body = await self._ask("/subjects", {})
        if status != 200 or not body.lstrip().startswith(b"["):
            raise self._unavailable(status)

    def _read(self, status: int, body: bytes, kind: type[T]) -> T:
        with suppress(msgspec.DecodeError, UnicodeDecodeError):
            if status == 200:
                return msgspec.json.decode(body, type=kind)
            if status == 404 and msgspec.json.decode(body, type=_Failure).error_code in _NOT_FOUND_CODES:
                raise NotRegistered
        raise self._unavailable(status)

    def _unavailable(self, status: int) -> RegistryUnavailable:
        if status in (401, 403):
            return RegistryUnavailable(
                f"{self.name} refuses the credentials (HTTP {status}); check --schema-registry-user and "
                "--schema-registry-password, or --schema-registry-token, and their rights"
            )
        if status >= 500 or status in (408, 429):
            return RegistryUnavailable(f"{self.name} is not available (HTTP {status}); bring it back")
        return RegistryUnavailable(
            f"{self.name} does not answer as a registry does (HTTP {status}); check --schema-registry and its path"
        )

    async def _ask(self, path: str, query: dict[str, str], document: str | None = None) -> tuple[int, bytes]:
        """The credentials go to this URL alone: no redirect is followed, and no proxy is used."""
        try:
            async with (
                aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(TIMEOUT_S)) as session,
                session.request(
                    "POST" if document else "GET",
                    self._url + path,
                    params=query,
                    data=document,
                    headers=self._headers | ({"Content-Type": MEDIA_TYPE} if document else {}),
                    ssl=self._tls or True,
                    allow_redirects=False,
                ) as response,
            ):
                body = bytearray()
                while len(body) <= MOST_BYTES and (piece := await response.content.readany()):
                    body += piece
                return response.status, bytes(body)
        except aiohttp.ClientConnectorCertificateError:
            raise RegistryUnavailable(
                f"{self.name} has a certificate that is not trusted; check --schema-registry-ca and the host's name"
            ) from None
        except (aiohttp.ClientError, OSError) as error:
            raise RegistryUnavailable(
                f"{self.name} does not answer ({type(error).__name__}); bring it back, or check --schema-registry"
            ) from None


def _path_of(subject: str) -> str:
    return f"/subjects/{quote(subject, safe='')}"
