"""orders: every order and refund in a file, for the accounts."""

import json
from collections import Counter, defaultdict
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from sellthrough.agent.settings import Servers
from sellthrough.analysis.files.writing import replacing
from sellthrough.analysis.orders.export import format_of, write_orders
from sellthrough.analysis.orders.order_book import OrderBook, OrderRow, order_book
from sellthrough.analysis.orders.totals import Comparison, LedgerCheck, Totals
from sellthrough.analysis.replay.selection import Selection
from sellthrough.analysis.wording import counted
from sellthrough.cli import options, selection_options, terminal
from sellthrough.cli.options import Json, failures, flags_of
from sellthrough.cli.output_files import writes
from sellthrough.cli.warning import warn
from sellthrough.client.cluster import home_partition
from sellthrough.errors import InvalidInput, SellthroughError, printable, shown
from sellthrough.sale import fields
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.money import to_decimal
from sellthrough.sale.times import rfc3339
from sellthrough.state.live_sales import read_live_sales
from sellthrough.streams.reader import Reader
from sellthrough.streams.tools.answer_topics import cut_partitions, read_answers
from sellthrough.streams.topics import partition_count

PUBLISHING_WAIT_S = 5
ROWS_PER_ADVANCE = 1_000
SALES_NAMED = 20
_VERDICTS = {
    "agrees": "equal",
    "still_selling": "still selling, and equal as far as exported",
    "no_ledger": "no longer in Redis",
    "cut": "cut by retention",
    "differs": "DIFFERENT",
}


@dataclass
class _Sources:
    """What was found out about Kafka and Redis while the results were read."""

    homes: int = 0  # the partitions that products have their homes on; 0 if the ledgers cannot be had
    ledgers_before: dict[str, Ledger] = field(default_factory=dict)
    ledgers_after: dict[str, Ledger] = field(default_factory=dict)
    cut: dict[int, int | None] = field(default_factory=dict)  # by partition, the time of the oldest result left
    warnings: list[str] = field(default_factory=list)

    def may_lack_rows(self, comparison: Comparison) -> bool:
        """Whether retention can explain a difference. It never explains more than the ledger has."""
        home, totals, ledger = home_partition(comparison.product_id, self.homes), comparison.totals, comparison.ledger
        if home not in self.cut or not ledger or totals.charged > ledger.charged or totals.refunded > ledger.refunded:
            return False
        oldest_ms = self.cut[home]
        return oldest_ms is None or not isinstance(ledger, Ledger) or ledger.opened_ms <= oldest_ms


async def _read_ledgers(servers: Servers, products: frozenset[str], sources: _Sources, wait: bool) -> dict[str, Ledger]:
    """The export does not need Redis, so a failure only leaves the comparison out."""
    try:
        async with servers.database() as database:
            ledgers = (await read_live_sales(database, products)).ledgers if products else await database.ledgers()
            sources.homes = await database.partitions()
            if not sources.homes:
                raise SellthroughError(f"Redis at {database.address} holds nothing under this prefix")
            if wait and (late := await database.wait_until_published(range(sources.homes), PUBLISHING_WAIT_S)):
                sources.warnings.append(
                    f"the last batch of partition {', '.join(map(str, late))} may be unpublished; is a worker running?"
                )
            return ledgers
    except failures() as error:
        sources.homes = 0
        sources.warnings.append(f"the totals were not compared with the ledgers: {error}")
        return {}


async def _fill(book: OrderBook, servers: Servers, products: frozenset[str]) -> _Sources:
    """Results from before --since are read too, since they show which later ones are repeats."""
    sources, count = _Sources(), await partition_count(servers.cluster)

    def partitions_of(some: frozenset[str] | set[str]) -> set[int]:
        if some and sources.homes:
            return {home_partition(product, sources.homes) for product in some}
        return set(range(count))

    async with Reader(servers.cluster) as reader:
        sources.ledgers_before = await _read_ledgers(servers, products, sources, wait=True)
        spans = await reader.spans(reader.tp("results", partition) for partition in partitions_of(products))
        if sources.homes:
            sources.ledgers_after = await _read_ledgers(servers, products, sources, wait=False)
        if cut := await cut_partitions(reader, spans):
            sources.cut, times = cut, [at_ms for at_ms in cut.values() if at_ms is not None]
            before = f" from before {rfc3339(max(times))}" if len(times) == len(cut) else ""
            sources.warnings.append(f"retention has deleted results{before}, so orders and refunds may be missing")
        with terminal.progress("reading the results", 1) as advance:
            async for results in read_answers(reader, spans, products, advance):
                book.add_results(results)
        if answered_again := book.needs_offers():
            spans = await reader.spans(reader.tp("offers", partition) for partition in partitions_of(answered_again))
            if any(span.start and tp.partition not in cut for tp, span in spans.items()):
                sources.warnings.append(
                    "retention has deleted offers, so a like order under an arrival id that was used again "
                    "may have been taken for a repeat"
                )
            with terminal.progress("reading the offers", 1) as advance:
                async for offers in read_answers(reader, spans, answered_again, advance):
                    book.add_offers(offers)
    if book.unreadable:
        sources.warnings.append(f"left out {book.unreadable:,} records of the results topic that no worker wrote")
    return sources


def _selected_rows(
    book: OrderBook, selection: Selection, check: LedgerCheck, by_currency: defaultdict[str, Totals]
) -> Generator[OrderRow]:
    """Every row is added to the check, and the selected ones to `by_currency` too."""
    with terminal.progress("writing", book.most_rows()) as advance:
        for number, row in enumerate(book.rows(), 1):
            check.add(row)
            if selection.since_ms <= row.at_ms < selection.until_ms:
                by_currency[row.currency].add(row)
                yield row
            if number % ROWS_PER_ADVANCE == 0:
                advance(ROWS_PER_ADVANCE)


def _compare(check: LedgerCheck, sources: _Sources, products: frozenset[str]) -> list[Comparison]:
    if not sources.homes:
        return []
    comparisons = [
        replace(one, verdict="cut") if one.verdict == "differs" and sources.may_lack_rows(one) else one
        for one in check.comparisons()
    ]
    for product in sorted(products - sources.ledgers_after.keys() - {one.product_id for one in comparisons}):
        sources.warnings.append(f"{shown(product)} has neither a sale nor an order; check its spelling")
    return comparisons


def _money(charged: int, refunded: int, currency: str) -> dict[str, str]:
    amounts = {"charged": charged, "refunded": refunded, "revenue": charged - refunded}
    return {name: str(to_decimal(minor, currency)) for name, minor in amounts.items()}


def _totals_document(by_currency: Mapping[str, Totals]) -> list[dict[str, Any]]:
    return [
        {"currency": currency, "orders": totals.orders, "refunds": totals.refunds}
        | _money(totals.charged, totals.refunded, currency)
        for currency, totals in sorted(by_currency.items())
    ]


def _comparison_document(comparison: Comparison) -> dict[str, Any]:
    document: dict[str, Any] = {name: getattr(comparison, name) for name in ("product_id", "sale", "verdict")}
    if ledger := comparison.ledger:
        document["currency"] = currency = ledger.terms.currency
        document["results"] = _money(comparison.totals.charged, comparison.totals.refunded, currency)
        document["ledger"] = _money(ledger.charged, ledger.refunded, currency)
    return document


def _show(by_currency: Mapping[str, Totals], comparisons: Sequence[Comparison], is_part_of_the_time: bool) -> None:
    if rows := _totals_document(by_currency):
        terminal.console().print(terminal.table(list(rows[0]), (list(row.values()) for row in rows)))
    if comparisons:
        scope = ", whatever --since and --until" if is_part_of_the_time else ""
        verdicts = Counter(_VERDICTS[comparison.verdict] for comparison in comparisons)
        print(f"sales compared with their ledgers{scope}: {terminal.listed(verdicts)}")
    unequal = [comparison for comparison in comparisons if comparison.verdict in ("differs", "cut")]
    unequal.sort(key=lambda comparison: comparison.verdict != "differs")
    for document in map(_comparison_document, unequal[:SALES_NAMED]):
        results, ledger = document["results"], document["ledger"]
        print(
            f"  {printable(document['product_id'])}, sale {document['sale']} ({_VERDICTS[document['verdict']]}): "
            f"the results have {results['charged']} {document['currency']} charged and {results['refunded']} "
            f"refunded, and the ledger {ledger['charged']} and {ledger['refunded']}"
        )
    if len(unequal) > SALES_NAMED:
        print(f"  and {len(unequal) - SALES_NAMED:,} more; --json lists all")


@writes("file")
@flags_of(options.servers)
@flags_of(selection_options.selection)
def orders(
    file: Annotated[Path, typer.Argument(help="Where to write: .csv, .xlsx or .jsonl.", show_default=False)],
    servers: Servers,
    selection: Selection,
    decimal: Annotated[
        str | None, typer.Option(metavar="MARK", help="For CSV: ',' writes 19,99 and separates by ';'. [default: .]")
    ] = None,
    as_json: Json = False,
) -> None:
    """Export every order and refund once. Exits 1 if a sale's totals differ from its ledger."""
    if format_of(file) != "csv" and decimal is not None:
        raise InvalidInput("--decimal is for CSV alone")
    decimal_mark = fields.choice("--decimal", "." if decimal is None else decimal, (".", ","))
    for product in selection.products:
        fields.identifier("--product", product)
    by_currency: defaultdict[str, Totals] = defaultdict(Totals)
    with order_book() as book, replacing(file) as part:
        sources = options.run(_fill(book, servers, selection.products))
        check = LedgerCheck(sources.ledgers_before, sources.ledgers_after, book.openings)
        with closing(_selected_rows(book, selection, check, by_currency)) as rows:
            write_orders(part, file, rows, decimal_mark)
        comparisons = _compare(check, sources, selection.products)
    for warning in sources.warnings:
        warn(warning)
    if as_json:
        sales = list(map(_comparison_document, comparisons))
        totals = _totals_document(by_currency)
        print(json.dumps({"totals": totals, "sales": sales, "warnings": sources.warnings}, indent=2))
    else:
        count = sum(totals.orders + totals.refunds for totals in by_currency.values())
        print(f"wrote {counted(count, 'row')} to {printable(str(file))}")
        _show(by_currency, comparisons, replace(selection, products=frozenset()) != Selection())
    raise typer.Exit(any(comparison.verdict == "differs" for comparison in comparisons))
