"""One request to the console, and the page or redirect that answers it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from functools import lru_cache, partial
from typing import Any
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

from aiohttp import web

from sellthrough.analysis.reports.pages import templates
from sellthrough.errors import printable
from sellthrough.gateway.console import wording
from sellthrough.gateway.console.standing import latest_price
from sellthrough.gateway.console.term_fields import FIELDS
from sellthrough.gateway.reading import checked
from sellthrough.sale import fields

ZONE_COOKIE = "sellthrough_zone"  # set by the page's script, from the browser's own


@lru_cache(maxsize=64)
def zone_or_utc(name: str) -> tzinfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return UTC


def link(path: str, **query: object) -> str:
    """Ids go in the query, since a browser would shorten a path with one such as `..` in it."""
    given = urlencode({name: value for name, value in query.items() if value})
    return f"{path}?{given}" if given else path


def redirect(path: str, **query: object) -> web.Response:
    return web.Response(status=303, headers={"Location": link(path, **query)})


_HELPERS = {"link": link, "say": wording, "text": printable, "term_fields": FIELDS, "latest_price": latest_price}


@dataclass
class Visit:
    request: web.Request
    form_key: str | None = None  # None where nobody is signed in
    form: Mapping[str, str] = field(default_factory=dict)
    may_see_sales: bool = False
    troubles: list[str] = field(default_factory=list)  # with the workers or Kafka; every page shows them
    has_worker: bool = False

    @property
    def zone(self) -> tzinfo:
        return zone_or_utc(self.request.cookies.get(ZONE_COOKIE, "")[:64])

    @property
    def product_id(self) -> str:
        return checked(fields.identifier, "product", self.request.query.get("product"))

    def page(self, template: str, status: int = 200, /, **values: Any) -> web.Response:
        when = partial(wording.moment, zone=self.zone)
        html = templates(__package__).get_template(template).render(_HELPERS, visit=self, when=when, **values)
        return web.Response(
            body=html.encode(errors="replace"), status=status, content_type="text/html", charset="utf-8"
        )
