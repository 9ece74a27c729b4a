"""The gateway's errors, as RFC 9457 problems."""

from http import HTTPStatus
from typing import Literal

import msgspec
from aiohttp import web

from sellthrough.sale.events import Result

CONTENT_TYPE = "application/problem+json"
Code = Literal[
    "unreadable_body",
    "bad_token",
    "needs_seller_token",
    "foreign_request",
    "unknown_route",
    "unknown_product",
    "unknown_offer",
    "wrong_method",
    "slow_body",
    "too_large",
    "invalid_field",
    "refused",
    "command_id_reused",
    "too_many_requests",
    "internal_error",
    "unavailable",
    "no_answer",
]
STATUSES: dict[Code, int] = {
    "unreadable_body": 400,
    "bad_token": 401,
    "needs_seller_token": 403,
    "foreign_request": 403,
    "unknown_route": 404,
    "unknown_product": 404,
    "unknown_offer": 404,
    "wrong_method": 405,
    "slow_body": 408,
    "too_large": 413,
    "invalid_field": 422,
    "refused": 422,
    "command_id_reused": 422,
    "too_many_requests": 429,
    "internal_error": 500,
    "unavailable": 503,
    "no_answer": 504,
}
HEADERS_BY_STATUS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "1"}}
NO_CACHING_OR_SNIFFING = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}


class Problem(msgspec.Struct, omit_defaults=True):
    """An error. `code` is stable and `detail` is for people. With `no_answer` come the ids to send again."""

    type: str
    title: str
    status: int
    code: Code
    detail: str
    field: str | None = None
    result: Result | None = None  # of a command that was not applied
    product_id: str | None = None
    arrival_id: str | None = None
    attempt_id: str | None = None
    command_id: str | None = None
    action: str | None = None
    arrival_ids: list[str] | None = None  # of a batch, in order


class Rejection(Exception):
    """Ends a request with a problem. `members` are the problem's optional ones."""

    def __init__(self, code: Code, detail: str, **members: object) -> None:
        super().__init__(detail)
        status = STATUSES[code]
        problem = Problem("about:blank", HTTPStatus(status).phrase, status, code, detail)
        self.problem = msgspec.structs.replace(problem, **members)

    def response(self) -> web.Response:
        status = self.problem.status
        headers = {"Content-Type": CONTENT_TYPE, **NO_CACHING_OR_SNIFFING, **HEADERS_BY_STATUS.get(status, {})}
        return web.Response(body=msgspec.json.encode(self.problem), status=status, headers=headers)
