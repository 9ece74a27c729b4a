"""What the pages that open and change a sale share: the form of terms, and sending it as a command."""

import hashlib
import secrets
from typing import Any

import msgspec
from aiohttp import web

from sellthrough.client.transport import NoAnswer
from sellthrough.errors import SellthroughError
from sellthrough.gateway.console.backend import Backend
from sellthrough.gateway.console.term_fields import FIELDS, GROUPS
from sellthrough.gateway.console.terms_form import TermsForm
from sellthrough.gateway.console.visit import Visit, redirect, zone_or_utc
from sellthrough.gateway.problems import Rejection
from sellthrough.sale.events import Command, CommandAction, Result
from sellthrough.sale.ledger import Ledger

WAIT_WITHOUT_A_WORKER_S = 2


def form_of(visit: Visit, is_update: bool) -> TermsForm:
    """Times are in the zone that the form named when it was filled in."""
    before = {name: visit.form.get(f"before.{name}", "") for name in FIELDS} if is_update else None
    return TermsForm(visit.form, zone_or_utc(visit.form.get("zone", "")[:64]), before)


def terms_page(
    visit: Visit, form: TermsForm, ledger: Ledger | None = None, product: str = "", notice: str = ""
) -> web.Response:
    product = product or (visit.product_id if ledger else form.text("product"))
    form_id = (ledger and visit.form.get("form_id")) or secrets.token_hex(16)
    values = {"form": form, "form_id": form_id, "ledger": ledger, "product": product}
    return visit.page("terms.html", 200, groups=GROUPS, notice=notice, **values)


def _digest(value: object) -> str:
    return hashlib.sha256(msgspec.json.encode(value)).hexdigest()[:12]


def start_of_command_ids(visit: Visit, terms: dict[str, Any] | None = None) -> str:
    """A command's id names its form and its terms, so a sale's latest commands show what a form has done before."""
    return f"console-{_digest(visit.form.get('form_id'))}-" + ("" if terms is None else _digest(terms))


def sales_opened_by(start_of_ids: str, ledger: Ledger) -> list[int | None]:
    opened = (result for result in ledger.commands if (result.action, result.status) == ("open", "applied"))
    return [result.sale for result in opened if (result.command_id or "").startswith(start_of_ids)]


def report(result: Result) -> web.Response:
    warned = result.command_id if result.warnings else None
    return redirect("/sale", product=result.product_id, done=result.action, command=warned)


async def send(backend: Backend, visit: Visit, product_id: str, action: CommandAction, terms: dict[str, Any]) -> Result:
    """Each sending is a command of its own, so its answer is of now. None adds to a figure, so two do no harm."""
    command_id = f"{start_of_command_ids(visit, terms)}-{secrets.token_hex(6)}"
    timeout_s = backend.timeout_s if visit.has_worker else WAIT_WITHOUT_A_WORKER_S
    try:
        result = await backend.kafka.connection.ask(Command(product_id, action, command_id, terms), timeout_s)
    except NoAnswer as error:
        raise Rejection("no_answer", f"your request to {action} the sale got {error}") from None
    except SellthroughError as error:
        raise Rejection("unavailable", str(error)) from None
    assert isinstance(result, Result)
    return result
