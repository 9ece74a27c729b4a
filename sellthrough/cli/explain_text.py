"""An offer's history in plain sentences."""

from collections.abc import Iterator

from msgspec.structs import replace

from sellthrough.analysis.explain.document import Document, attempt_of, document_of
from sellthrough.analysis.explain.history import OfferHistory
from sellthrough.analysis.wording import counted
from sellthrough.outlook.learned import learned_demand
from sellthrough.outlook.price_reason import why_this_price
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.policy import BUILT_IN
from sellthrough.sale.terms.kinds import read_price

LADDER_SHOWN = 12
_NO_OFFER = {
    "sold_out": "no stock was left",
    "all_held": "open offers and carts kept every remaining item",
    "not_started": "the sale had not started",
    "paused": "the sale was paused",
    "closed": "the sale was closed",
    "unknown_product": "no sale of the product was open",
    "stale": "it was older than offer_ttl when it was read",
    "overloaded": "the sale was at its limit of open offers",
}
_REFUSALS = {
    "sold_out": "others had bought or reserved the stock",
    "over_limit": "it was more than is allowed",
    "expired": "its time had run out",
    "declined": "the offer had been declined",
    "already_bought": "the offer already had an order",
    "already_reserved": "the buyer had a cart under another arrival id",
    "unknown_offer": "no such offer was known",
}
_REQUESTS = {"reserve": "A reservation", "buy": "A purchase", "decline": "A decline", "cancel": "A cancellation"}


def _offer(document: Document) -> Iterator[str]:
    offer, known = document["offer"], document["known"]
    if offer is None:
        yield "No offer is on record for these purchase events."
        return
    who = f"arrival {offer['arrival_id']!r}" + (f" (buyer {document['buyer_id']!r})" if document["buyer_id"] else "")
    when = f"At {document['made_at']}" if document["made_at"] else "At a time that is no longer on record"
    if offer["price"] is None:
        yield f"{when}, {who} got no price for {offer['product_id']!r}: {_NO_OFFER[offer['status']]}."
        if known and known["policy_error"]:
            yield f"By then {known['policy_error']}."
        return
    yield (
        f"{when}, {who} was offered {offer['product_id']!r} at {offer['price']} {offer['currency']} "
        f"in sale {offer['sale']}, until {offer['expires_at']}."
    )
    if document["reload_of"]:
        first = document["reload_of"]
        yield f"It was a reload: the buyer saw the open offer of arrival {first!r} again."
        yield "To see how the price was chosen, explain that arrival."
    elif known and known["policy_error"]:
        yield f"No price was chosen for it, because {known['policy_error']}."
    elif document["preview"]:
        yield f"It was a preview under the policy {offer['policy']}: it was not counted, and taught nothing."
    elif known and known["asked_again"]:
        yield f"The buyer had just answered another offer, so the policy {offer['policy']} drew no new price."
    elif known and known["all_in_carts"]:
        yield "Carts held every item that was left, so it showed the price before it, and was not counted."
    elif offer["policy"] in BUILT_IN or (known and known["exact"]):
        yield f"The policy {offer['policy']} gave this price with probability {offer['probability'] or 1:.3g}."
    else:  # there is no telling whether it had failed
        yield f"The sale's policy was {offer['policy']}, and the price's probability {offer['probability'] or 1:.3g}."
    if known and known["public_price"]:
        interval = known["terms"]["price_interval"]
        yield f"It was a public price, shown to everyone and changed at most every {_term(interval)} seconds."


def _term(value: object) -> str:
    if isinstance(value, list | tuple):
        rest = f" and {len(value) - LADDER_SHOWN:,} more" if len(value) > LADDER_SHOWN else ""
        return " ".join(map(str, value[:LADDER_SHOWN])) + rest
    if isinstance(value, float):
        return f"{value:.12g}"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _known(known: Document, offered: str | None) -> Iterator[str]:
    yield f"Of {counted(known['stock'], 'item')}, {known['stock_remaining']:,} remained, with {known['held']:,} held."
    expected = "" if known["visitors_expected"] is None else f", of {known['visitors_expected']:,} expected in all"
    yield f"{counted(known['visitors'], 'visitor')} had come before{expected}."
    for row in known["prices"]:
        price = f"At {row['price']}," + (" this price," if row["price"] == offered else "")
        made = f"{counted(row['offers'], 'offer')} had been made and {row['sales']:,} taken"
        yield f"{price} {made if row['offers'] else 'no offer had been made'}."
    terms = ("prior given" if name == "prior" else f"{name} {_term(value)}" for name, value in known["terms"].items())
    yield f"The terms were {', '.join(terms)}."
    if not known["exact"]:
        yield "These figures may be off: this release would have answered this or an earlier event differently."


def _reason(before: Ledger, price: str) -> str:
    ledger = replace(before, last_price=read_price("price", price, before.terms.currency))
    return why_this_price(ledger, learned_demand(ledger))


def _answer(step: Document, has_cart: bool) -> str:
    status = step["status"]
    if step["quantity"]:
        items = f"{counted(step['quantity'], 'item')} for {step['total']} {step['currency']}"
        if status == "reserved":
            until = f", until {step['expires_at']}" if step.get("expires_at") else ""
            return f"The cart was renewed with {items}{until}" if has_cart else f"A cart reserved {items}{until}"
        if status == "confirmed":
            return f"The buyer bought {items}"
        return f"The shop refunded {items}, {'without restocking' if step['restock'] is False else 'back into stock'}"
    if status == "declined" and step["action"] in ("decline", "cancel"):
        return "The offer was declined" + (", which freed its cart" if has_cart else "")
    asked = f" of {counted(step['quantity_asked'], 'item')}" if step.get("quantity_asked") else ""
    sent = f", sent at {step['sent_at']}," if status == "expired" and step.get("sent_at") else ""
    available = "" if step["available"] is None else f"; {step['available']:,} could be had"
    return f"{_REQUESTS[step['action']]}{asked}{sent} was refused as {status}: {_REFUSALS[status]}{available}"


def _steps(steps: list[Document], own_id: str | None) -> Iterator[str]:
    has_cart = False
    for step in steps:
        kind, details = step.get("kind", "result"), []
        if kind == "reload":
            text = f"The buyer reloaded, and saw the same offer as arrival {step['arrival_id']!r}"
        elif kind == "result":
            text = _answer(step, has_cart)
            has_cart = step["status"] == "reserved" or (has_cart and step["status"] not in ("confirmed", "declined"))
            if own_id not in (None, step["arrival_id"]):
                details.append(f"as arrival {step['arrival_id']!r}")
            if step["attempt_id"]:
                details.append(f"attempt {step['attempt_id']!r}")
            if step.get("repeats"):
                details.append(f"answered again {counted(step['repeats'], 'time')}")
        else:
            text, has_cart = "The cart expired" if kind == "cart_expired" else "The offer expired", False
        time = f"{step['at']}  " if "at" in step else ""
        yield f"{time}{text}{' (' + ', '.join(details) + ')' if details else ''}."


def sentences(history: OfferHistory) -> Iterator[str]:
    """One a line. They hold users' text, so they must be made printable."""
    document = document_of(history)
    offer = document["offer"] or {}
    yield from _offer(document)
    if document["known"]:
        yield from ("", "What was known then:")
        yield from (f"  {sentence}" for sentence in _known(document["known"], offer["price"]))
        is_chosen_anew = not (document["reload_of"] or document["preview"] or document["known"]["asked_again"])
        is_chosen_anew &= not (document["known"]["all_in_carts"] or document["known"]["policy_error"])
        if history.circumstances and offer["price"] and is_chosen_anew:
            yield from ("", "Why, as things stood then:", f"  {_reason(history.circumstances.ledger, offer['price'])}")
    told = set(map(attempt_of, document["followed"]))
    attempts = document["remembered"]["attempts"] if document["remembered"] else []
    attempts = [attempt for attempt in attempts if attempt_of(attempt) not in told]
    for title, steps in (("What followed:", document["followed"]), ("What is remembered, without times:", attempts)):
        if steps:
            yield from ("", title)
            yield from (f"  {sentence}" for sentence in _steps(steps, offer.get("arrival_id")))
    if document["charged"]:
        currency = document["currency"]
        yield from ("", f"In all, {document['charged']} {currency} was charged and {document['refunded']} refunded.")
    elif offer.get("price"):
        yield from ("", "No order is on record.")
