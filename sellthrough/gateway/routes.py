"""The table of the routes under /v1, from which both the server and the OpenAPI document are made."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from aiohttp import web

from sellthrough.client.transport import MOST_IN_A_BATCH
from sellthrough.gateway.access import Role
from sellthrough.gateway.api import Api, Offers, ProductPage
from sellthrough.gateway.problems import Code
from sellthrough.gateway.settings import LARGEST_PAGE, PAGE_SIZE
from sellthrough.outlook import SummaryWithOutlook
from sellthrough.sale import limits
from sellthrough.sale.events import Offer, Result
from sellthrough.sale.remembered.order_status import Order
from sellthrough.sale.summary import Summary

_TEXT: dict[str, Any] = {"type": "string"}
_ID = _TEXT | {"minLength": 1, "maxLength": limits.ID_CHARS}
_PAGE_SIZE = {"type": "integer", "minimum": 1, "maximum": LARGEST_PAGE, "default": PAGE_SIZE}


def _parameter(name: str, place: str, schema: dict[str, Any], meaning: str, required: bool = False) -> dict[str, Any]:
    return {"name": name, "in": place, "required": required, "description": meaning, "schema": schema}


_WAIT = _parameter(
    "Prefer", "header", _TEXT, "Such as `wait=0.5`, to wait fewer seconds for a worker than the gateway would."
)
_ID_IN_BODY = {"Arrival": "arrival_id", "Arrivals": "arrival_id", "Purchase": "attempt_id", "Command": "command_id"}


def parameters_beside(body: str) -> list[dict[str, Any]]:
    """Those of every route with a body, since each sends it to a worker."""
    meaning = f"Stands in for `{_ID_IN_BODY[body]}` where the body has none."
    return [_parameter("Idempotency-Key", "header", _TEXT | {"maxLength": limits.ID_CHARS}, meaning), _WAIT]


@dataclass(frozen=True)
class Route:
    method: str
    path: str
    role: Role
    handle: Callable[[Api, web.Request], Awaitable[object]]
    summary: str
    answers: tuple[type, ...]
    body: str | None = None  # the name of its schema
    parameters: tuple[dict[str, Any], ...] = ()  # as OpenAPI writes them, beside those that go with a body
    problems: tuple[Code, ...] = ()  # beside those that every route, or every one with a body, can have
    has_priority: bool = False


ROUTES = (
    Route("POST", "/v1/offers", "shop", Api.offer, "Ask for a price", (Offer,), "Arrival"),
    Route(
        "POST",
        "/v1/offers/batch",
        "shop",
        Api.offers,
        f"Ask for the prices of up to {MOST_IN_A_BATCH} products",
        (Offers,),
        "Arrivals",
    ),
    Route(
        "POST",
        "/v1/purchases",
        "shop",
        Api.purchase,
        "Reserve, buy, decline or cancel",
        (Result,),
        "Purchase",
        has_priority=True,
    ),
    Route(
        "GET",
        "/v1/orders",
        "shop",
        Api.order,
        "See where an offer stands",
        (Order,),
        parameters=(
            _parameter("product_id", "query", _ID, "The product.", required=True),
            _parameter("arrival_id", "query", _ID, "That of the offer.", required=True),
            _WAIT,
        ),
        problems=("unknown_offer", "no_answer"),
    ),
    Route(
        "POST",
        "/v1/commands",
        "seller",
        Api.command,
        "Open, update, pause, resume or close a sale",
        (Result,),
        "Command",
        problems=("refused", "command_id_reused"),
        has_priority=True,
    ),
    Route(
        "GET",
        "/v1/products",
        "seller",
        Api.products,
        "List the sales",
        (ProductPage,),
        parameters=(
            _parameter("limit", "query", _PAGE_SIZE, "Sales on a page."),
            _parameter("after", "query", _TEXT, "The last page's `next`."),
        ),
    ),
    Route(
        "GET",
        "/v1/products/{id}",
        "seller",
        Api.product,
        "See one sale, and what it is worth",
        (SummaryWithOutlook, Summary),
        parameters=(
            _parameter("id", "path", _ID, "The product.", required=True),
            _parameter("outlook", "query", {"type": "boolean", "default": True}, "False leaves the estimates out."),
        ),
        problems=("unknown_product", "unknown_route"),
    ),
)
