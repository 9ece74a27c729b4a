"""status: the sales as Redis has them."""

import json
from typing import Annotated

import typer

from sellthrough.agent.settings import Servers
from sellthrough.cli import options, outlook_text, terminal
from sellthrough.cli.options import Json, flags_of
from sellthrough.cli.warning import warn
from sellthrough.errors import SellthroughError, printable, shown
from sellthrough.monitoring.checks.workers import check_workers
from sellthrough.outlook import SummaryWithOutlook, summary_with_outlook
from sellthrough.sale import fields
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.summary import Summary, summary
from sellthrough.sale.times import wall_ms
from sellthrough.state.database import Database
from sellthrough.state.workers import workers_once_settled


async def _warn_of_prefix_and_workers(database: Database, prefix: str) -> None:
    """On standard error, so that JSON stays clean."""
    if not await database.partitions():
        others = await database.prefixes()
        hint = f"check --prefix (it has {', '.join(others[:20])})" if others else "check --redis and --prefix"
        warn(f"Redis at {database.address} holds nothing under the prefix {prefix}; {hint}")
    for finding in check_workers(prefix, await workers_once_settled(database)):
        warn(str(finding))


async def find_ledger(servers: Servers, product: str) -> Ledger:
    product = fields.identifier("the product id", product)
    async with servers.database() as database:
        await _warn_of_prefix_and_workers(database, servers.cluster.prefix)
        ledger = await database.ledger(product)
    if ledger is None:
        raise SellthroughError(f"no sale of {shown(product)} under the prefix {servers.cluster.prefix}; open one first")
    return ledger


async def _all_ledgers(servers: Servers) -> dict[str, Ledger]:
    async with servers.database() as database:
        await _warn_of_prefix_and_workers(database, servers.cluster.prefix)
        return await database.ledgers()


def _is_yet_to_start(sale: Summary) -> bool:
    starts_at = sale["starts_at"]
    return starts_at is not None and sale["status"] != "closed" and wall_ms() < fields.moment_ms("starts_at", starts_at)


def _show(sales: list[Summary]) -> None:
    console = terminal.console()
    starts = {sale["product_id"]: sale["starts_at"] for sale in sales if _is_yet_to_start(sale)}
    rows = [
        {**sale, "status": "not started"} if sale["product_id"] in starts and sale["status"] == "open" else sale
        for sale in sales
    ]
    console.print(terminal.sales_table(rows))
    if starts:
        console.print()
        for product, starts_at in starts.items():
            console.print(f"{printable(product)} starts at {starts_at}")
    for sale in sales:
        if sale["policy_error"]:
            console.print(f"\n{printable(sale['product_id'])}: {sale['policy_error']}")
    earlier_sales = [
        [sale["product_id"], past["sale"], past["sold"]]
        + [f"{money} {past['currency']}" for money in (past["refunded"], past["revenue"])]
        for sale in sales
        for past in sale["earlier_sales"]
    ]
    if earlier_sales:
        console.print()
        console.print(terminal.table(["product", "earlier sale", "sold", "refunded", "revenue"], earlier_sales))


def _show_one(sale: SummaryWithOutlook) -> None:
    _show([sale])
    console = terminal.console()
    if sale["prices"]:
        console.print()
        console.print(terminal.table(["price", "offers", "sales"], (list(row.values()) for row in sale["prices"]), 0))
    if demand := outlook_text.demand_rows(sale):
        console.print()
        console.print(terminal.table(["price", "visitors who would order", "90% interval"], demand, 0))
    console.print()
    console.print(*outlook_text.sentences(sale), sep="\n")


@flags_of(options.servers)
def status(
    servers: Servers,
    product: Annotated[str | None, typer.Argument(help="Show this product alone, with its prices and outlook.")] = None,
    as_json: Json = False,
) -> None:
    """Show stock, carts, prices and revenue."""
    if product is not None:
        sale = summary_with_outlook(product, options.run(find_ledger(servers, product)))
        if as_json:
            print(json.dumps(sale, indent=2))
        else:
            _show_one(sale)
        return
    sales = [summary(*item) for item in options.run(_all_ledgers(servers)).items()]
    if as_json:
        print(json.dumps(sales, indent=2))
    elif not sales:
        terminal.console().print(f"no sales under the prefix {servers.cluster.prefix}")
    else:
        _show(sales)
