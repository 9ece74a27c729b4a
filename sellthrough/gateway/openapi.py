"""The OpenAPI document, made from the table of routes and the types of their bodies and answers."""

from importlib.metadata import version
from typing import Any

import msgspec

from sellthrough.client.schemas import payload
from sellthrough.client.transport import MOST_IN_A_BATCH
from sellthrough.gateway.problems import CONTENT_TYPE, HEADERS_BY_STATUS, STATUSES, Code, Problem
from sellthrough.gateway.routes import ROUTES, Route, parameters_beside

_REFERENCE = "#/components/schemas/{name}"
_OF_EVERY_ROUTE: tuple[Code, ...] = (
    "bad_token",
    "foreign_request",
    "invalid_field",
    "too_many_requests",
    "unavailable",
)
_OF_A_BODY: tuple[Code, ...] = ("unreadable_body", "slow_body", "too_large", "no_answer")
_TEXT = {"text/plain": {"schema": {"type": "string"}}}


def _reference(name: str) -> dict[str, str]:
    return {"$ref": _REFERENCE.format(name=name)}


def _schemas() -> dict[str, Any]:
    types = [Problem, *(answer for route in ROUTES for answer in route.answers)]
    _, schemas = msgspec.json.schema_components(types, ref_template=_REFERENCE)
    schemas["Offer"]["required"] = payload("offers")["required"]
    arrival: dict[str, Any] = payload("arrivals") | {"required": ["product_id"]}
    arrival["properties"]["arrival_id"] = arrival["properties"]["buyer_id"] | {"description": "Made up if left out."}
    listed = {"type": "array", "items": _reference("Arrival"), "minItems": 1, "maxItems": MOST_IN_A_BATCH}
    return schemas | {
        "Arrival": arrival,
        "Arrivals": {"type": "object", "properties": {"arrivals": listed}, "required": ["arrivals"]},
        "Purchase": payload("purchases"),
        "Command": payload("commands"),
        "Result": payload("results"),
    }


def _responses(route: Route) -> dict[str, Any]:
    answers = [_reference(answer.__name__) for answer in route.answers]
    schema = {"anyOf": answers} if len(answers) > 1 else answers[0]
    responses: dict[str, Any] = {
        "200": {"description": "The answer.", "content": {"application/json": {"schema": schema}}}
    }
    codes: list[Code] = [*_OF_EVERY_ROUTE, *(_OF_A_BODY if route.body else ()), *route.problems]
    if route.role == "seller":
        codes.append("needs_seller_token")
    for status in sorted({STATUSES[code] for code in codes}):
        responses[str(status)] = {
            "description": " or ".join(f"`{code}`" for code in codes if STATUSES[code] == status),
            "headers": {
                name: {"schema": {"type": "string"}, "required": True} for name in HEADERS_BY_STATUS.get(status, ())
            },
            "content": {CONTENT_TYPE: {"schema": _reference("Problem")}},
        }
    return responses


def _operation(route: Route, needs_token: bool) -> dict[str, Any]:
    operation = {
        "operationId": route.handle.__name__,
        "summary": route.summary,
        "tags": [route.role],
        "security": [{"token": []}] if needs_token else [],
        "parameters": [*route.parameters, *(parameters_beside(route.body) if route.body else ())],
        "responses": _responses(route),
    }
    if route.body:
        operation["requestBody"] = {
            "required": True,
            "content": {"application/json": {"schema": _reference(route.body)}},
        }
    return operation


def _probe(summary: str, responses: dict[str, str]) -> dict[str, Any]:
    described = {status: {"description": meaning, "content": _TEXT} for status, meaning in responses.items()}
    return {"get": {"summary": summary, "tags": ["operations"], "security": [], "responses": described}}


def openapi(needs_token: bool) -> dict[str, Any]:
    return {
        "openapi": "3.1.0",
        "info": {"title": "Sellthrough", "version": version("sellthrough")},
        "tags": [
            {"name": "shop", "description": "With a shop's token or a seller's."},
            {"name": "seller", "description": "With a seller's token."},
            {"name": "operations", "description": "With no token."},
        ],
        "paths": {
            **{route.path: {route.method.lower(): _operation(route, needs_token)} for route in ROUTES},
            "/healthz": _probe("See whether it runs", {"200": "It does."}),
            "/readyz": _probe("See whether it can serve", {"200": "It can.", "503": "Why it cannot."}),
            "/metrics": _probe("Get Prometheus metrics", {"200": "The metrics."}),
        },
        "components": {"schemas": _schemas(), "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
    }
