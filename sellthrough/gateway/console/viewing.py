"""The pages that only show: all sales, one sale, and one order."""

import asyncio
import shlex
from contextlib import suppress
from functools import partial

from aiohttp import web

from sellthrough.errors import InvalidInput, SellthroughError
from sellthrough.gateway.api import reading_redis
from sellthrough.gateway.console.backend import Backend
from sellthrough.gateway.console.estimates import Estimates
from sellthrough.gateway.console.sale_study import SaleStudy, study_sale
from sellthrough.gateway.console.standing import standing_of
from sellthrough.gateway.console.terms_form import terms_in_words
from sellthrough.gateway.console.visit import Visit
from sellthrough.gateway.problems import Rejection
from sellthrough.gateway.reading import checked
from sellthrough.outlook.estimate import outlook
from sellthrough.outlook.figures import Outlook
from sellthrough.sale import fields, limits
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.remembered.order_status import Order
from sellthrough.sale.terms.advice import warnings_about
from sellthrough.sale.terms.reading import TERM_NAMES
from sellthrough.sale.times import wall_ms
from sellthrough.state.history import read_history

SALES_PER_PAGE = 25
OVERVIEW_TIMEOUT_S = 60
# Each of these keeps the side process to a few percent of a core, for one open page.
GAIN_KEPT_S_PER_ROW = 1
STUDY_KEPT_S = 4
_STILL_HONOURED = "Offers and carts that visitors already have are still honoured."
# What a form did, with the statuses in which that is still worth saying: Back can return to its address much later.
DONE = {
    "open": ("The sale was opened.", ("open",)),
    "update": ("The terms were changed.", ("open", "paused")),
    "pause": (f"The sale was paused. {_STILL_HONOURED}", ("paused",)),
    "resume": ("The sale was resumed.", ("open",)),
    "close": (f"The sale was closed. {_STILL_HONOURED}", ("closed",)),
    "open-already": ("Nothing was changed: the product is on sale already, on these terms.", ("open", "paused")),
    "update-already": ("Nothing was changed: the sale has these terms already.", ("open", "paused", "closed")),
    "pause-already": ("The sale was paused already.", ("paused",)),
    "resume-already": ("Nothing was changed: the sale was not paused.", ("open",)),
    "close-already": ("The sale was closed already.", ("closed",)),
}


class Viewing:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._outlooks, self._studies = Estimates[Outlook](), Estimates[SaleStudy]()

    async def all_sales(self, visit: Visit) -> web.Response:
        query = visit.request.query
        search, show = query.get("search", "")[: limits.ID_CHARS], query.get("show", "")
        async with reading_redis(OVERVIEW_TIMEOUT_S):
            overview = await self._backend.overview.read()
        matching = overview.matching(search, show)
        pages = max(1, -(-len(matching) // SALES_PER_PAGE))
        page = min(pages, checked(fields.whole, "page", query.get("page", 1), 1, limits.COUNT))
        ids = [sale.product_id for sale in matching[(page - 1) * SALES_PER_PAGE : page * SALES_PER_PAGE]]
        ledgers, now_ms = await self._backend.ledgers(ids), wall_ms()
        ids = [product_id for product_id in ids if product_id in ledgers]
        outlooks = await asyncio.gather(*(self._outlook(id, ledgers[id], len(ids)) for id in ids))
        rows = [(id, ledgers[id], standing_of(ledgers[id], now_ms), own) for id, own in zip(ids, outlooks, strict=True)]
        listing = {"search": search, "show": show, "page": page, "pages": pages, "matching": len(matching)}
        return visit.page("all_sales.html", overview=overview, rows=rows, **listing)

    async def _outlook(self, product_id: str, ledger: Ledger, rows: int) -> Outlook | None:
        if ledger.terms.usual_price is None or not ledger.results:  # there is no gain to tell
            return None
        work_out = partial(self._backend.estimating.run, outlook, ledger)
        return await self._outlooks.get(product_id, ledger, work_out, rows * GAIN_KEPT_S_PER_ROW, wait_s=0.15)

    async def one_sale(self, visit: Visit) -> web.Response:
        product_id, backend, zone = visit.product_id, self._backend, visit.zone
        ledger, now_ms = await backend.ledger(product_id), wall_ms()

        async def work_out() -> SaleStudy:
            async with reading_redis():
                history = await read_history(backend.database, product_id, ledger.opened_ms)
            return await backend.estimating.run(study_sale, ledger, history.points, now_ms, zone)

        study, orders = await asyncio.gather(
            self._studies.get((product_id, zone), ledger, work_out, STUDY_KEPT_S, wait_s=1),
            self._latest_orders(visit),
        )
        query = visit.request.query
        done, statuses = DONE.get(query.get("done", ""), ("", ()))
        answers = [result for result in ledger.commands if result.command_id == query.get("command", "")]
        return visit.page(
            "one_sale.html",
            product=product_id,
            ledger=ledger,
            standing=standing_of(ledger, now_ms),
            study=study,
            orders=orders,
            terms=terms_in_words(ledger.terms, zone),
            warnings=warnings_about(ledger.terms, TERM_NAMES),
            done=done if ledger.status in statuses else None,
            command_warnings=[warning for result in answers for warning in result.warnings or ()],
        )

    async def _latest_orders(self, visit: Visit) -> list[Order] | None:
        """None where no worker says."""
        with suppress(Rejection, SellthroughError):
            if visit.has_worker:
                return await self._backend.kafka.connection.latest_orders(visit.product_id, timeout=1.5)
        return None

    async def order(self, visit: Visit) -> web.Response:
        typed = {name: visit.request.query.get(name, "") for name in ("product", "arrival")}
        errors, order, problem = {}, None, None
        for name, label in (("product", "The product id"), ("arrival", "The arrival id")):
            try:
                fields.identifier(label, typed[name] or None)
            except InvalidInput as error:
                errors[name] = f"{error}."
        if "arrival" not in visit.request.query:
            errors = {}
        elif not errors:
            try:
                order = await self._look_up(visit, typed["product"], typed["arrival"])
            except InvalidInput as error:
                errors["product"] = str(error)
            except SellthroughError:
                problem = "No worker answered, and only a worker knows the orders. Try again once one is running."
            else:
                problem = None if order else "This sale knows no such visit. One that bought nothing is soon forgotten."
        ids = (order.product_id, order.arrival_id) if order else tuple(typed.values())
        end_of_flags = ["--"] if any(id.startswith("-") for id in ids) else []
        command = shlex.join(["sellthrough", "explain", *end_of_flags, *ids]) if order or problem else None
        return visit.page(
            "order.html", typed=typed, errors=errors, order=order, problem=problem, explain_command=command
        )

    async def _look_up(self, visit: Visit, product_id: str, arrival_id: str) -> Order | None:
        """An id that was pasted may have brought spaces along, but an id may also have some of its own."""
        backend, timeout_s = self._backend, self._backend.timeout_s if visit.has_worker else 1
        known = await backend.ledgers([product_id, product_id.strip()])
        if not known:
            raise InvalidInput("There is no sale of this product.")
        product_id = product_id if product_id in known else product_id.strip()
        for spelling in filter(None, dict.fromkeys((arrival_id, arrival_id.strip()))):
            if order := await backend.kafka.connection.order(product_id, spelling, timeout_s):
                return order
        return None
