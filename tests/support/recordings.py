"""Recorded sales made without servers, where the buyers' true values are known."""

from decimal import Decimal

import msgspec

from sellthrough.analysis.files.recording import FORMAT, VERSION, Header, Line
from sellthrough.sale.events import Arrival, Command, Purchase
from sellthrough.sale.revisions import current_revisions
from sellthrough.sale.rules.catalog import Catalog

HEADER = Header(FORMAT, VERSION, "journal", "pricing")


def recorded_sale(terms, values):
    """One buyer a second, who answers at once. Returns the lines."""
    catalog, lines = Catalog(), [Line(revisions=current_revisions())]

    def apply(event, at_ms):
        answer = catalog.apply(event, at_ms, at_ms)
        lines.append(Line(0, at_ms, at_ms, event, msgspec.Raw(msgspec.json.encode(answer))))
        return answer

    assert apply(Command("hat", "open", terms=terms), 0).status == "applied"
    for number, value in enumerate(values):
        if price := apply(Arrival("hat", f"a{number}"), 1_000 * number).price:
            apply(
                Purchase("hat", f"a{number}", "buy" if Decimal(f"{value:.6f}") >= price else "decline"), 1_000 * number
            )
    return lines


def opened(product="hat", **terms):
    return Line(event=Command(product, "open", terms={"stock": 10, "buyers": 100, "max_price": 100} | terms))


def viewed(arrival, price=None, at_ms=0, buyer=None, product="hat"):
    """A view in a shop's log, which has a price and no answer."""
    price = None if price is None else Decimal(str(price))
    return Line(0, at_ms, at_ms, Arrival(product, arrival, buyer), price=price)


def answered(arrival, action="buy", at_ms=0, product="hat", **checkout):
    return Line(0, at_ms, at_ms, Purchase(product, arrival, action, **checkout))


def with_answer(line, status, price=None):
    """The line as a journal has it."""
    return msgspec.structs.replace(line, answer=msgspec.Raw(msgspec.json.encode({"status": status, "price": price})))
