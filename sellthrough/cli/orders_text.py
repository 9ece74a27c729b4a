"""What `orders` says of the file that it wrote: its totals, and how each sale compares with its ledger."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from sellthrough.analysis.orders.totals import Comparison, Totals
from sellthrough.cli import terminal
from sellthrough.errors import printable
from sellthrough.sale.money import to_decimal

SALES_NAMED = 20
_VERDICTS = {
    "agrees": "equal",
    "still_selling": "still selling, and equal as far as exported",
    "no_ledger": "no longer in Redis",
    "cut": "cut by retention",
    "differs": "DIFFERENT",
}


def _money(charged: int, refunded: int, currency: str) -> dict[str, str]:
    amounts = {"charged": charged, "refunded": refunded, "revenue": charged - refunded}
    return {name: str(to_decimal(minor, currency)) for name, minor in amounts.items()}


def totals_document(by_currency: Mapping[str, Totals]) -> list[dict[str, Any]]:
    return [
        {"currency": currency, "orders": totals.orders, "refunds": totals.refunds}
        | _money(totals.charged, totals.refunded, currency)
        for currency, totals in sorted(by_currency.items())
    ]


def comparison_document(comparison: Comparison) -> dict[str, Any]:
    document: dict[str, Any] = {name: getattr(comparison, name) for name in ("product_id", "sale", "verdict")}
    if ledger := comparison.ledger:
        document["currency"] = currency = ledger.terms.currency
        document["results"] = _money(comparison.totals.charged, comparison.totals.refunded, currency)
        document["ledger"] = _money(ledger.charged, ledger.refunded, currency)
    return document


def show(by_currency: Mapping[str, Totals], comparisons: Sequence[Comparison], is_part_of_the_time: bool) -> None:
    if rows := totals_document(by_currency):
        terminal.console().print(terminal.table(list(rows[0]), (list(row.values()) for row in rows)))
    if comparisons:
        scope = ", whatever --since and --until" if is_part_of_the_time else ""
        verdicts = Counter(_VERDICTS[comparison.verdict] for comparison in comparisons)
        print(f"sales compared with their ledgers{scope}: {terminal.listed(verdicts)}")
    unequal = [comparison for comparison in comparisons if comparison.verdict in ("differs", "cut")]
    unequal.sort(key=lambda comparison: comparison.verdict != "differs")
    for document in map(comparison_document, unequal[:SALES_NAMED]):
        results, ledger = document["results"], document["ledger"]
        print(
            f"  {printable(document['product_id'])}, sale {document['sale']} ({_VERDICTS[document['verdict']]}): "
            f"the results have {results['charged']} {document['currency']} charged and {results['refunded']} "
            f"refunded, and the ledger {ledger['charged']} and {ledger['refunded']}"
        )
    if len(unequal) > SALES_NAMED:
        print(f"  and {len(unequal) - SALES_NAMED:,} more; --json lists all")
