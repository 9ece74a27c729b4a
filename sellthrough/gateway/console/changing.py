"""The pages that open, change, pause, resume and close a sale."""

import asyncio
import hashlib
import secrets
from typing import Any

import msgspec
from aiohttp import web

from sellthrough.client.transport import NoAnswer
from sellthrough.errors import InvalidInput, SellthroughError
from sellthrough.gateway.console.backend import Backend
from sellthrough.gateway.console.preview import Preview, preview, why_no_preview
from sellthrough.gateway.console.standing import standing_of
from sellthrough.gateway.console.term_fields import FIELDS, GROUPS
from sellthrough.gateway.console.terms_form import WHOLE_FORM, TermsForm, terms_in_words, texts_for_next_sale, texts_of
from sellthrough.gateway.console.visit import Visit, redirect, zone_or_utc
from sellthrough.gateway.problems import Rejection
from sellthrough.sale import fields
from sellthrough.sale.advice import warnings_about
from sellthrough.sale.events import Command, CommandAction, Result
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.term_rules import opening_terms, updated_terms
from sellthrough.sale.terms import Terms
from sellthrough.sale.times import wall_ms

PREVIEW_TIMEOUT_S = 40
WAIT_WITHOUT_A_WORKER_S = 2
# Once a sale has one of these, it can be changed but not taken away.
_LASTING_RULES = ("prices", "price_step", "price_ending", "price_interval", "max_step", "max_per_buyer")
_SET_PRICES = ("price", "usual_price", "min_price", "max_price", "prices", "unsold_value", "policy")


def _form_of(visit: Visit, is_update: bool) -> TermsForm:
    """Times are in the zone that the form named when it was filled in."""
    before = {name: visit.form.get(f"before.{name}", "") for name in FIELDS} if is_update else None
    return TermsForm(visit.form, zone_or_utc(visit.form.get("zone", "")[:64]), before)


def _cannot_be_undone(form: TermsForm) -> list[str]:
    assert form.before is not None
    reasons = [
        f"“{FIELDS[name].label}” can be changed later, but not removed from this sale."
        for name in _LASTING_RULES
        if form.is_changed(name) and not form.before[name]
    ]
    if any(map(form.is_changed, _SET_PRICES)):
        reasons.append("This can change the price at once, and every price given is honoured. Check each figure.")
    if form.is_changed("starts_at"):
        reasons.append("No prices are given before the start, even if the sale has begun. It can only be moved.")
    if form.is_changed("ends_at"):
        reasons.append("At its end the sale closes, and cannot be resumed.")
    if form.is_changed("cancel_window"):
        reasons.append("The time for refunds cannot be shortened again.")
    return reasons


class Changing:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    async def _send(self, visit: Visit, product_id: str, action: CommandAction, terms: dict[str, Any]) -> Result:
        """The same form with the same values is the same command, so sending it twice does no harm."""
        form_id = visit.form.get("form_id") or secrets.token_hex(16)
        command_id = "console-" + hashlib.sha256(msgspec.json.encode([form_id, action, terms])).hexdigest()[:32]
        timeout_s = self._backend.timeout_s if visit.has_worker else WAIT_WITHOUT_A_WORKER_S
        try:
            result = await self._backend.kafka.connection.ask(Command(product_id, action, command_id, terms), timeout_s)
        except NoAnswer as error:
            raise Rejection("no_answer", f"your request to {action} the sale got {error}") from None
        except SellthroughError as error:
            raise Rejection("unavailable", str(error)) from None
        assert isinstance(result, Result)
        return result

    async def _sale_on_the_page(self, visit: Visit) -> Ledger:
        """A page that was left open must not change the product's next sale."""
        ledger = await self._backend.ledger(visit.product_id)
        if visit.request.method == "POST" and visit.form.get("opened") != str(ledger.opened_ms):
            raise Rejection("refused", "this product has had a new sale since the page was loaded, so nothing was done")
        if ledger.status == "closed" and visit.request.method == "GET":
            raise Rejection("refused", "the sale is closed")
        return ledger

    def _terms_page(self, visit: Visit, form: TermsForm, ledger: Ledger | None = None) -> web.Response:
        product = visit.product_id if ledger else form.text("product")
        values = {"form": form, "form_id": secrets.token_hex(16), "ledger": ledger, "product": product}
        return visit.page("terms.html", 200, groups=GROUPS, **values)

    async def opening_form(self, visit: Visit) -> web.Response:
        """For a product that has had a sale, it starts from that one's terms."""
        product_id = visit.request.query.get("product", "")
        ledger = (await self._backend.ledgers([visit.product_id])).get(product_id) if product_id else None
        texts = texts_for_next_sale(ledger.terms, visit.zone) if ledger else {}
        return self._terms_page(visit, TermsForm(texts | {"product": product_id}, visit.zone))

    async def open(self, visit: Visit) -> web.Response:
        """First a preview, which asks; then the command."""
        form, step = _form_of(visit, is_update=False), visit.form.get("step")
        product_id, given = form.text("product").strip(), form.changed_terms()
        try:
            fields.identifier("The product id", product_id or None)
            ledger = (await self._backend.ledgers([product_id])).get(product_id)
            if ledger and ledger.status != "closed" and step != "confirm":  # that may be sent twice
                raise InvalidInput(
                    "Its last sale has ended, but no worker has closed it yet; try again in a minute"
                    if standing_of(ledger, wall_ms()).state == "Closed"
                    else "This product is on sale already; change its terms there, or close it first"
                )
        except InvalidInput as error:
            form.errors["product"] = f"{error}."
        try:
            terms = opening_terms(given)
        except InvalidInput as error:
            form.refuse(str(error))
        if form.errors or step == "edit":
            return self._terms_page(visit, form)
        if step != "confirm":
            return await self._preview_page(visit, form, product_id, terms)
        if reason := (await self._send(visit, product_id, "open", given)).reason:
            form.refuse(reason)
            return self._terms_page(visit, form)
        return redirect("/sale", product=product_id, done="open")

    async def _preview_page(self, visit: Visit, form: TermsForm, product_id: str, terms: Terms) -> web.Response:
        simulated: Preview | None = None
        if not (why_not := why_no_preview(terms)):
            try:
                async with asyncio.timeout(PREVIEW_TIMEOUT_S):
                    simulated = await self._backend.previewing.run(preview, terms, wall_ms())
            except (TimeoutError, Rejection):
                why_not = "The preview could not be worked out in time. You can open the sale without it."
        return visit.page(
            "preview.html",
            product=product_id,
            terms=terms,
            words=terms_in_words(terms, form.zone),
            warnings=warnings_about(terms),
            preview=simulated,
            why_not=why_not,
        )

    async def update_form(self, visit: Visit) -> web.Response:
        ledger = await self._sale_on_the_page(visit)
        texts = texts_of(ledger.terms, visit.zone)
        return self._terms_page(visit, TermsForm(texts, visit.zone, texts), ledger)

    async def update(self, visit: Visit) -> web.Response:
        """Only the fields that were changed are sent, so that another's change meanwhile stays."""
        ledger, form = await self._sale_on_the_page(visit), _form_of(visit, is_update=True)
        given, step = form.changed_terms(ledger.terms.currency), visit.form.get("step")
        if not (given or form.errors):
            form.errors[WHOLE_FORM] = "You have not changed any term."
        elif not form.errors:
            try:
                terms = updated_terms(ledger.terms, given)
            except InvalidInput as error:
                form.refuse(str(error))
        if form.errors or step == "edit":
            return self._terms_page(visit, form, ledger)
        if step != "confirm" and (reasons := _cannot_be_undone(form)):
            old, new = terms_in_words(ledger.terms, form.zone), terms_in_words(terms, form.zone)
            changes = [[FIELDS[name].label, old.get(name, "none"), new.get(name, "none")] for name in given]
            return visit.page("confirm_terms.html", product=visit.product_id, changes=changes, reasons=reasons)
        if reason := (await self._send(visit, visit.product_id, "update", given)).reason:
            form.refuse(reason)
            return self._terms_page(visit, form, ledger)
        return redirect("/sale", product=visit.product_id, done="update")

    async def closing_question(self, visit: Visit) -> web.Response:
        return visit.page("confirm_close.html", product=visit.product_id, ledger=await self._sale_on_the_page(visit))

    async def pause_resume_or_close(self, action: CommandAction, visit: Visit) -> web.Response:
        await self._sale_on_the_page(visit)
        if reason := (await self._send(visit, visit.product_id, action, {})).reason:
            raise Rejection("refused", reason)
        return redirect("/sale", product=visit.product_id, done=action)
