"""The pages that change, pause, resume and close a sale."""

from collections.abc import Collection
from contextlib import suppress

from aiohttp import web

from sellthrough.errors import InvalidInput
from sellthrough.gateway.api import reading_redis
from sellthrough.gateway.console.backend import Backend
from sellthrough.gateway.console.sending import form_of, report, send, terms_page
from sellthrough.gateway.console.term_fields import FIELDS
from sellthrough.gateway.console.terms_form import (
    WHOLE_FORM,
    TermsForm,
    fixed_price_in_words,
    terms_in_words,
    texts_of,
)
from sellthrough.gateway.console.visit import Visit, redirect
from sellthrough.gateway.problems import Rejection
from sellthrough.sale.events import CommandAction
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.terms.advice import warnings_about
from sellthrough.sale.terms.reading import updated_terms
from sellthrough.state.console import note_terms_sent, terms_sent_by

# Once a sale has one of these, it can be changed but not taken away.
_LASTING_RULES = ("prices", "price_step", "price_ending", "price_interval", "max_step", "max_per_buyer")
_SET_PRICES = ("price", "usual_price", "min_price", "max_price", "prices", "unsold_value", "policy")
_STATUS_AFTER = {"pause": "paused", "resume": "open", "close": "closed"}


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
        reasons.append("At its end the sale closes. Only a later end lets it go on.")
    if form.is_changed("cancel_window"):
        reasons.append("The time for refunds cannot be shortened again.")
    return reasons


class Changing:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    async def _sale_on_the_page(self, visit: Visit) -> Ledger:
        """A page that was left open must not change the product's next sale."""
        ledger = await self._backend.ledger(visit.product_id)
        if visit.request.method == "POST" and visit.form.get("opened") != str(ledger.opened_ms):
            raise Rejection("refused", "this product has had a new sale since the page was loaded, so nothing was done")
        if ledger.status == "closed" and not ledger.can_be_postponed and visit.request.method == "GET":
            raise Rejection("refused", "the sale is closed")
        return ledger

    async def update_form(self, visit: Visit) -> web.Response:
        ledger = await self._sale_on_the_page(visit)
        texts = texts_of(ledger.terms, visit.zone)
        return terms_page(visit, TermsForm(texts, visit.zone, texts), ledger)

    async def update(self, visit: Visit) -> web.Response:
        """Only the fields that were changed are sent, so that another's change meanwhile stays."""
        ledger, form = await self._sale_on_the_page(visit), form_of(visit, is_update=True)
        step, sent_earlier = visit.form.get("step"), await self._terms_sent_earlier(visit)
        was_edited = bool(sent_earlier) or any(map(form.is_changed, FIELDS))
        form.compare_with(ledger.terms, sent_earlier)
        # Without a worker, an earlier change may be waiting, so the terms of now say nothing of those to come.
        given = form.changed_terms(ledger.terms.currency, also=() if visit.has_worker else sent_earlier)
        terms = ledger.terms
        if given and not form.errors:
            try:
                terms = updated_terms(ledger.terms, given)
            except InvalidInput as error:
                form.refuse(str(error))
        if not (was_edited or form.errors):
            form.errors[WHOLE_FORM] = "You have not changed any term."
        if form.errors or step == "edit":
            return terms_page(visit, form, ledger)
        if not given or (terms == ledger.terms and visit.has_worker):
            return redirect("/sale", product=visit.product_id, done="update-already")
        reasons, warnings = _cannot_be_undone(form), warnings_about(terms, given)
        if ledger.can_be_postponed and "ends_at" in given:
            reasons.insert(0, "The sale has ended. With a later end it goes on, and keeps its stock and its orders.")
        fixed_price = fixed_price_in_words(terms)
        if step != "confirm" and (reasons or warnings or fixed_price != fixed_price_in_words(ledger.terms)):
            old, new = terms_in_words(ledger.terms, form.zone), terms_in_words(terms, form.zone)
            changes = [[FIELDS[name].label, old.get(name, "none"), new.get(name, "none")] for name in given]
            notices = {"reasons": reasons, "warnings": warnings, "fixed_price": fixed_price}
            return visit.page("confirm_terms.html", product=visit.product_id, changes=changes, **notices)
        await self._note_terms_sent(visit, {*sent_earlier, *given})
        result = await send(self._backend, visit, visit.product_id, "update", given)
        if result.reason:
            form.refuse(result.reason)
            return terms_page(visit, form, ledger)
        return report(result)

    async def _terms_sent_earlier(self, visit: Visit) -> set[str]:
        async with reading_redis():
            return await terms_sent_by(self._backend.database, visit.form.get("form_id", "")) & FIELDS.keys()

    async def _note_terms_sent(self, visit: Visit, names: Collection[str]) -> None:
        if form_id := visit.form.get("form_id"):
            with suppress(Rejection):  # a full Redis must not hold up the change itself
                async with reading_redis():
                    await note_terms_sent(self._backend.database, form_id, names)

    async def closing_question(self, visit: Visit) -> web.Response:
        return visit.page("confirm_close.html", product=visit.product_id, ledger=await self._sale_on_the_page(visit))

    async def pause_resume_or_close(self, action: CommandAction, visit: Visit) -> web.Response:
        ledger = await self._sale_on_the_page(visit)
        was_so = ledger.status == _STATUS_AFTER[action] and not ledger.can_be_postponed
        if reason := (await send(self._backend, visit, visit.product_id, action, {})).reason:
            raise Rejection("refused", reason)
        return redirect("/sale", product=visit.product_id, done=f"{action}-already" if was_so else action)
