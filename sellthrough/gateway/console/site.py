"""The console's routes, and what is done around each: who may see it, its headers, and its errors."""

import logging
import math
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.resources import files
from urllib.parse import parse_qsl

from aiohttp import web
from aiohttp.typedefs import Handler

from sellthrough.gateway.access import Access
from sellthrough.gateway.admission import Admission
from sellthrough.gateway.console.backend import Backend
from sellthrough.gateway.console.changing import Changing
from sellthrough.gateway.console.opening import Opening
from sellthrough.gateway.console.sessions import COOKIE, Sessions, WrongSignIns, check_form_key, check_same_site
from sellthrough.gateway.console.viewing import Viewing
from sellthrough.gateway.console.visit import Visit, redirect
from sellthrough.gateway.console.wording import count
from sellthrough.gateway.problems import HEADERS_BY_STATUS, NO_CACHING_OR_SNIFFING, Rejection
from sellthrough.gateway.reading import read_body

log = logging.getLogger("sellthrough")
Page = Callable[[Visit], Awaitable[web.Response]]

HEADERS = NO_CACHING_OR_SNIFFING | {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
}
SIGNED_OUT_HERE_ALONE = (
    "this browser is signed out, but Redis does not answer. "
    "A copy of its cookie stops working once this gateway reaches Redis again"
)
_FILES = {
    "look.css": ("text/css", files("sellthrough.analysis.reports") / "templates"),
    "console.css": ("text/css", files(__package__) / "static"),
    "console.js": ("text/javascript", files(__package__) / "static"),
    "icon.svg": ("image/svg+xml", files(__package__) / "static"),
}


def _wants_a_page(request: web.Request) -> bool:
    return "text/html" in request.headers.get("Accept", "")


class Console:
    def __init__(self, access: Access, admission: Admission, backend: Backend) -> None:
        self._access, self._admission, self._backend = access, admission, backend
        self._sessions, self._wrong_sign_ins = Sessions(access, backend.database), WrongSignIns()
        viewing, opening, changing = Viewing(backend), Opening(backend), Changing(backend)
        self._seller_pages: dict[tuple[str, str], Page] = {
            ("GET", "/"): viewing.all_sales,
            ("GET", "/sale"): viewing.one_sale,
            ("GET", "/order"): viewing.order,
            ("GET", "/open"): opening.opening_form,
            ("POST", "/open"): opening.open,
            ("GET", "/sale/terms"): changing.update_form,
            ("POST", "/sale/terms"): changing.update,
            ("POST", "/sale/pause"): partial(changing.pause_resume_or_close, "pause"),
            ("POST", "/sale/resume"): partial(changing.pause_resume_or_close, "resume"),
            ("GET", "/sale/close"): changing.closing_question,
            ("POST", "/sale/close"): partial(changing.pause_resume_or_close, "close"),
        }

    def handlers(self) -> list[tuple[str, str, Handler]]:
        pages: dict[tuple[str, str], Page] = {
            **{route: partial(self._for_the_seller, page) for route, page in self._seller_pages.items()},
            **{("GET", f"/static/{name}"): _file(name) for name in _FILES},
            ("GET", "/sign-in"): self._sign_in_form,
            ("POST", "/sign-in"): self._sign_in,
            ("POST", "/sign-out"): self._sign_out,
        }
        return [(method, path, partial(self._serve, page)) for (method, path), page in pages.items()]

    async def _serve(self, page: Page, request: web.Request) -> web.Response:
        visit = Visit(request)
        try:
            response = await self._admitted(page, visit)
        except Rejection as rejection:
            response = _error_page(visit, rejection)
        except Exception:
            log.exception("%s %s failed", request.method, request.path)
            response = _error_page(visit, Rejection("internal_error", "the gateway failed; its log has the cause"))
        response.headers.update(HEADERS)
        if request.method == "POST" and response.status == 200:  # else the back button would have to send it again
            response.headers["Cache-Control"] = "private, no-cache"
        return response

    async def _admitted(self, page: Page, visit: Visit) -> web.Response:
        request = visit.request
        self._access.check(request.headers, "anyone")
        visit.form_key = self._sessions.session_id(request)
        is_form = request.method == "POST"
        self._admission.enter(has_priority=is_form and (visit.form_key is not None or not self._access.needs_token))
        try:
            if is_form:
                check_same_site(request)
                visit.form = dict(parse_qsl((await read_body(request)).decode(errors="replace"), True))
            return await page(visit)
        finally:
            self._admission.leave()

    async def _for_the_seller(self, page: Page, visit: Visit) -> web.Response:
        request = visit.request
        with _saying_that_nothing_was_sent(visit):
            if visit.form_key is not None and not await self._sessions.is_running(visit.form_key):
                visit.form_key = None
        if visit.form_key is None:
            if self._access.needs_token and _wants_a_page(request) and "Authorization" not in request.headers:
                return redirect("/sign-in", next=request.raw_path)
            self._access.check(request.headers, "seller")
        elif request.method == "POST":
            check_form_key(visit.form_key, visit.form.get("form_key", ""))
        visit.may_see_sales = True
        with _saying_that_nothing_was_sent(visit):
            await self._backend.note_troubles(visit)
        return await page(visit)

    def _page_after_sign_in(self, visit: Visit) -> str:
        """Never another site's."""
        wanted = visit.request.query.get("next", "")
        is_own = ("GET", wanted.partition("?")[0]) in self._seller_pages and wanted.isascii() and wanted.isprintable()
        return wanted if is_own else "/"

    async def _sign_in_form(self, visit: Visit) -> web.Response:
        if not self._access.needs_token:
            return redirect("/")
        return visit.page("sign_in.html", error=None)

    async def _sign_in(self, visit: Visit) -> web.Response:
        caller, now_s = self._sessions.caller(visit.request), time.monotonic()
        if wait_s := math.ceil(self._wrong_sign_ins.wait_s(caller, now_s)):
            error = f"There were too many wrong tokens, so this one was not checked. Wait {count(wait_s, 'second')}."
            response = visit.page("sign_in.html", 429, error=error)
            response.headers["Retry-After"] = str(wait_s)
            return response
        try:
            key = self._access.seller_key(visit.form.get("token", ""))
        except Rejection as rejection:
            self._wrong_sign_ins.add(caller, now_s)
            if self._wrong_sign_ins.wait_s(caller, now_s):
                log.warning("repeated wrong sign-ins to the console from %s", visit.request.remote)
            is_a_shops = rejection.problem.code == "needs_seller_token"
            error = (
                "That is a shop's token. The console needs a seller's." if is_a_shops else "That token is not known."
            )
            return visit.page("sign_in.html", 403, error=error)
        self._wrong_sign_ins.forget(caller)
        response = redirect(self._page_after_sign_in(visit))
        await self._sessions.start(key, visit.request, response)
        return response

    async def _sign_out(self, visit: Visit) -> web.Response:
        response = redirect("/sign-in")
        if visit.form_key is not None and not await self._sessions.end(visit.form_key):
            response = _error_page(visit, Rejection("unavailable", SIGNED_OUT_HERE_ALONE))
        response.del_cookie(COOKIE)
        return response


@contextmanager
def _saying_that_nothing_was_sent(visit: Visit) -> Iterator[None]:
    try:
        yield
    except Rejection as rejection:
        advice = ", so nothing was sent. Commands such as “sellthrough pause” need only Kafka" * bool(visit.form)
        raise Rejection("unavailable", rejection.problem.detail + advice) from None


def _file(name: str) -> Page:
    content_type, folder = _FILES[name]
    content = (folder / name).read_bytes()

    async def serve(_: Visit) -> web.Response:
        return web.Response(body=content, content_type=content_type, charset="utf-8")

    return serve


def _error_page(visit: Visit, rejection: Rejection) -> web.Response:
    if not _wants_a_page(visit.request):
        return rejection.response()
    response = visit.page("error.html", rejection.problem.status, problem=rejection.problem)
    response.headers.update(HEADERS_BY_STATUS.get(response.status, {}))
    return response
