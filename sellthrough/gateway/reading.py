"""From a request to an event, by the rules of the topics."""

import asyncio
import math
import re
import secrets
import uuid
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import msgspec
from aiohttp import web
from aiohttp.http import HttpProcessingError

from sellthrough.client.transport import MOST_IN_A_BATCH
from sellthrough.errors import InvalidInput, shown
from sellthrough.gateway.problems import Rejection
from sellthrough.gateway.settings import BODY_BYTES, BODY_TIMEOUT_S
from sellthrough.sale import fields
from sellthrough.sale.events import Arrival, Command, Purchase
from sellthrough.sale.events.decoding import arrival_from, command_from, document_of, purchase_from

T = TypeVar("T")
KEY_HEADER = "Idempotency-Key"
_WAIT = re.compile(r'(?:^|,)\s*wait\s*=\s*"?([0-9]*\.?[0-9]{1,9})"?\s*(?:[,;]|$)', re.IGNORECASE)
_read_plain = msgspec.json.Decoder(dict[str, str | bool | int | None]).decode


def checked(read: Callable[..., T], *given: object, inside: str = "") -> T:
    """Each of the readers' refusals starts with the field's name."""
    try:
        return read(*given)
    except InvalidInput as error:
        raise Rejection("invalid_field", f"{inside}{error}", field=inside + str(error).split()[0]) from None


async def read_body(request: web.Request) -> bytes:
    try:
        if (request.content_length or 0) > BODY_BYTES:
            raise web.HTTPRequestEntityTooLarge(BODY_BYTES, 0)
        if request.content.is_eof():  # as for nearly every request, which then needs no timer
            return await request.read()
        async with asyncio.timeout(BODY_TIMEOUT_S):
            return await request.read()
    except web.HTTPRequestEntityTooLarge:
        raise Rejection("too_large", f"the body is over the limit of {BODY_BYTES:,} bytes") from None
    except TimeoutError:
        raise Rejection("slow_body", f"the body did not come within {BODY_TIMEOUT_S} s") from None
    except (web.RequestPayloadError, HttpProcessingError, ConnectionError):
        raise Rejection("unreadable_body", "the body is cut off, or wrongly framed") from None


async def _read_object(request: web.Request) -> dict[str, Any]:
    body = await read_body(request)
    try:
        return _read_plain(body)
    except (msgspec.DecodeError, UnicodeDecodeError):
        pass
    if request.headers.get("Content-Encoding", "identity") != "identity":
        raise Rejection("unreadable_body", "the body is compressed; send plain JSON")
    try:
        return document_of(body if body.strip(b"\0") else b"")
    except InvalidInput as error:
        raise Rejection("unreadable_body", str(error).replace("the record", "the body", 1)) from None


def _idempotency_key(request: web.Request) -> str | None:
    """The header's draft standard puts it in quotation marks, and most callers do not."""
    if not (key := request.headers.get(KEY_HEADER)):
        return None
    return checked(fields.identifier, KEY_HEADER, key[1:-1] if len(key) > 2 and key[0] == key[-1] == '"' else key)


def preferred_wait_s(request: web.Request) -> float:
    """From RFC 7240's `Prefer: wait=SECONDS`, which may have a fraction here. An unreadable one is ignored."""
    wait = _WAIT.search(request.headers.get("Prefer", ""))
    return float(wait[1]) if wait else math.inf


def _with_id(document: dict[str, Any], name: str, stand_in: str | None) -> Mapping[str, Any]:
    if document.get(name) is None or document[name] == "":
        document[name] = stand_in
    return document


def _new_id() -> str:
    return secrets.token_hex(16)


async def read_arrival(request: web.Request) -> Arrival:
    document = await _read_object(request)
    return checked(arrival_from, _with_id(document, "arrival_id", _idempotency_key(request) or _new_id()))


async def read_arrivals(request: web.Request) -> list[Arrival]:
    """Those without an `arrival_id` share one, since an id counts within its product, unless that is two buyers'."""
    listed, arrival_id = (await _read_object(request)).get("arrivals"), _idempotency_key(request) or _new_id()
    if not (isinstance(listed, list) and listed and all(isinstance(document, dict) for document in listed)):
        raise Rejection("invalid_field", f"arrivals must be a list of objects, not {shown(listed)}", field="arrivals")
    if len(listed) > MOST_IN_A_BATCH:
        raise Rejection(
            "too_large", f"a batch holds up to {MOST_IN_A_BATCH} arrivals, not {len(listed):,}", field="arrivals"
        )
    arrivals: list[Arrival] = []
    first_buyers: dict[str, str | None] = {}  # by product
    for place, document in enumerate(listed):
        has_own_id = document.get("arrival_id") not in (None, "")
        arrival = checked(arrival_from, _with_id(document, "arrival_id", arrival_id), inside=f"arrivals[{place}].")
        if not has_own_id and first_buyers.setdefault(arrival.product_id, arrival.buyer_id) != arrival.buyer_id:
            arrival.arrival_id = uuid.uuid5(uuid.NAMESPACE_OID, f"{place} {arrival_id}").hex  # the same in a retry
        arrivals.append(arrival)
    return arrivals


async def read_purchase(request: web.Request) -> Purchase:
    """No `attempt_id` is made up: a retry without one must count as a repeat."""
    return checked(purchase_from, _with_id(await _read_object(request), "attempt_id", _idempotency_key(request)))


async def read_command(request: web.Request) -> Command:
    document = await _read_object(request)
    return checked(command_from, _with_id(document, "command_id", _idempotency_key(request) or _new_id()))
