"""The table of the routes under /v1, from which both the server and the OpenAPI document are made."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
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

_ID = {"type": "string", "minLength": 1, "maxLength": limits.ID_CHARS}


@dataclass(frozen=True)
class Parameter:
    place: str
    schema: Mapping[str, Any]
    description: str
    is_required: bool = False


@dataclass(frozen=True)
class Route:
    method: str
    path: str
    role: Role
    handle: Callable[[Api, web.Request], Awaitable[object]]
    summary: str
    answers: tuple[type, ...]
    body: str | None = None  # the name of its schema
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    problems: tuple[Code, ...] = ()  # beside those that every route, or every one with a body, can have
    has_priority: bool = False


def _key(stands_for: str) -> dict[str, Parameter]:
    schema = {"type": "string", "maxLength": limits.ID_CHARS}
    return {"Idempotency-Key": Parameter("header", schema, f"Stands in for `{stands_for}` where the body has none.")}


_WAIT = {
    "Prefer": Parameter(
        "header", {"type": "string"}, "Such as `wait=0.5`, to wait fewer seconds for a worker than the gateway would."
    )
}

ROUTES = (
    Route(
        "POST",
        "/v1/offers",
        "shop",
        Api.offer,
        "Ask for a price",
        (Offer,),
        "Arrival",
        _key("arrival_id") | _WAIT,
        ("no_answer",),
    ),
    Route(
        "POST",
        "/v1/offers/batch",
        "shop",
        Api.offers,
        f"Ask for the prices of up to {MOST_IN_A_BATCH} products",
        (Offers,),
        "Arrivals",
        _key("arrival_id") | _WAIT,
        ("no_answer",),
    ),
    Route(
        "POST",
        "/v1/purchases",
        "shop",
        Api.purchase,
        "Reserve, buy, decline or cancel",
        (Result,),
        "Purchase",
        _key("attempt_id") | _WAIT,
        ("no_answer",),
        has_priority=True,
    ),
    Route(
        "GET",
        "/v1/orders",
        "shop",
        Api.order,
        "See where an offer stands",
        (Order,),
        parameters={
            "product_id": Parameter("query", _ID, "The product.", is_required=True),
            "arrival_id": Parameter("query", _ID, "That of the offer.", is_required=True),
            **_WAIT,
        },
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
        _key("command_id") | _WAIT,
        ("refused", "command_id_reused", "no_answer"),
        has_priority=True,
    ),
    Route(
        "GET",
        "/v1/products",
        "seller",
        Api.products,
        "List the sales",
        (ProductPage,),
        parameters={
            "limit": Parameter(
                "query",
                {"type": "integer", "minimum": 1, "maximum": LARGEST_PAGE, "default": PAGE_SIZE},
                "Sales on a page.",
            ),
            "after": Parameter("query", {"type": "string"}, "The last page's `next`."),
        },
    ),
    Route(
        "GET",
        "/v1/products/{id}",
        "seller",
        Api.product,
        "See one sale, and what it is worth",
        (SummaryWithOutlook, Summary),
        parameters={
            "id": Parameter("path", _ID, "The product.", is_required=True),
            "outlook": Parameter("query", {"type": "boolean", "default": True}, "False leaves the estimates out."),
        },
        problems=("unknown_product", "unknown_route"),
    ),
)
