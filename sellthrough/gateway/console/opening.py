"""The pages that open a sale."""

import asyncio

from aiohttp import web

from sellthrough.errors import InvalidInput
from sellthrough.gateway.console.backend import Backend
from sellthrough.gateway.console.preview import Preview, preview, why_no_preview
from sellthrough.gateway.console.sending import form_of, report, sales_opened_by, send, start_of_command_ids, terms_page
from sellthrough.gateway.console.standing import standing_of
from sellthrough.gateway.console.term_fields import FIELDS
from sellthrough.gateway.console.terms_form import (
    WHOLE_FORM,
    TermsForm,
    fixed_price_in_words,
    terms_in_words,
    texts_for_next_sale,
    texts_of,
)
from sellthrough.gateway.console.visit import Visit, redirect
from sellthrough.gateway.problems import Rejection
from sellthrough.sale import fields
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.terms import Terms
from sellthrough.sale.terms.advice import warnings_about
from sellthrough.sale.terms.reading import TERMS, opening_terms
from sellthrough.sale.times import wall_ms

PREVIEW_TIMEOUT_S = 40


class Opening:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    async def opening_form(self, visit: Visit) -> web.Response:
        """For a product that has had a sale, it starts from that one's terms."""
        product_id = visit.request.query.get("product", "")
        ledger = (await self._backend.ledgers([visit.product_id])).get(product_id) if product_id else None
        texts = texts_for_next_sale(ledger.terms, visit.zone) if ledger else {}
        return terms_page(visit, TermsForm(texts | {"product": product_id}, visit.zone))

    async def open(self, visit: Visit) -> web.Response:
        """First a preview, which asks; then the command."""
        form, step = form_of(visit, is_update=False), visit.form.get("step")
        product_id, given = form.text("product").strip(), form.changed_terms()
        try:
            terms = opening_terms(given)
        except InvalidInput as error:
            form.refuse(str(error))
        try:
            fields.identifier("The product id", product_id or None)
        except InvalidInput as error:
            form.errors["product"] = f"{error}."
        if form.errors or step == "edit":
            return terms_page(visit, form)
        if ledger := (await self._backend.ledgers([product_id])).get(product_id):
            if ledger.status != "closed":
                return self._open_while_on_sale(visit, form, ledger, terms)
            if step == "confirm" and sales_opened_by(start_of_command_ids(visit, given), ledger):
                form.errors[WHOLE_FORM] = (
                    "Nothing was opened: this form was sent before, and its sale has since closed. "
                    "To open another, preview it again."
                )
                return terms_page(visit, form)
        if step != "confirm":
            return await self._preview_page(visit, form, product_id, terms)
        result = await send(self._backend, visit, product_id, "open", given)
        if result.reason:
            form.refuse(result.reason)
            return terms_page(visit, form)
        return report(result)

    def _open_while_on_sale(self, visit: Visit, form: TermsForm, ledger: Ledger, terms: Terms) -> web.Response:
        """If this form opened the sale, it was sent again after Back, and what differs is offered as a change."""
        product_id = form.text("product").strip()
        now, wanted = texts_of(ledger.terms, form.zone), texts_of(terms, form.zone)
        differing = [name for name in FIELDS if wanted[name] != now[name]]
        is_its_own = ledger.sale in sales_opened_by(start_of_command_ids(visit), ledger)
        if standing_of(ledger, wall_ms()).state == "Closed":
            form.errors["product"] = "Its last sale has ended, but no worker has closed it yet; try again in a minute."
        elif not differing:
            return redirect("/sale", product=product_id, done="open-already")
        elif is_its_own and not any(TERMS[name].fixed_at_open for name in differing):
            change = TermsForm(wanted, form.zone, now)
            notice = "This form has opened the sale already. Save the changes to apply what you have corrected."
            return terms_page(visit, change, ledger, product_id, notice)
        else:
            form.errors["product"] = "This product is on sale already; change its terms there, or close it first."
        return terms_page(visit, form)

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
            fixed_price=fixed_price_in_words(terms),
            preview=simulated,
            why_not=why_not,
        )
