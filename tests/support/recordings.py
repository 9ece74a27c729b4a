"""Recorded sales made without servers, where the buyers' true values are known."""

from decimal import Decimal

import msgspec

from sellthrough.analysis.files.recording import FORMAT, VERSION, Header, Line
from sellthrough.sale.catalog import Catalog
from sellthrough.sale.events import Arrival, Command, Purchase

HEADER = Header(FORMAT, VERSION, "journal", "pricing")


def recorded_sale(terms, values):
    """One buyer a second, who answers at once. Returns the lines."""
    catalog, lines = Catalog(), []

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
