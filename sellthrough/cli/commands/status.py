"""status: the sales as Redis has them."""

import json
from typing import Annotated

import typer

from sellthrough.agent.settings import Servers
from sellthrough.cli import options, terminal
from sellthrough.cli.options import Json, flags_of
from sellthrough.errors import SellthroughError, shown
from sellthrough.sale import fields
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.summary import summary


async def find_ledger(servers: Servers, product: str) -> Ledger:
    async with servers.database() as database:
        ledger = await database.ledger(fields.identifier("the product id", product))
    if ledger is None:
        raise SellthroughError(f"no sale of {shown(product)} under the prefix {servers.cluster.prefix}; open one first")
    return ledger


async def _all_ledgers(servers: Servers) -> dict[str, Ledger]:
    async with servers.database() as database:
        return await database.ledgers()


@flags_of(options.servers)
def status(
    servers: Servers,
    product: Annotated[str | None, typer.Argument(help="Show this product alone, with its prices.")] = None,
    as_json: Json = False,
) -> None:
    """Show stock, prices and revenue."""
    if product is None:
        sales = [summary(*item) for item in options.run(_all_ledgers(servers)).items()]
    else:
        sales = [summary(product, options.run(find_ledger(servers, product)))]
    console = terminal.console()
    if as_json:
        print(json.dumps(sales if product is None else sales[0], indent=2))
    elif not sales:
        console.print(f"no sales under the prefix {servers.cluster.prefix}")
    else:
        console.print(terminal.sales_table(sales))
        if product is not None:
            console.print()
            console.print(
                terminal.table(["price", "offers", "sales"], (list(row.values()) for row in sales[0]["prices"]), 0)
            )
