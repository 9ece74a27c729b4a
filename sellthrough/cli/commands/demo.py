"""demo: real servers, a real worker and simulated buyers, from nothing to sold out."""

import asyncio
import os
import sys
import tempfile
import time
from collections.abc import Mapping
from contextlib import ExitStack
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer
from rich.live import Live
from rich.table import Table
from rich.text import Text

from sellthrough.agent.settings import Servers, http_address
from sellthrough.analysis.files.text import Reading
from sellthrough.analysis.files.values import read_values
from sellthrough.analysis.simulation.benchmarks import best_fixed_price
from sellthrough.analysis.simulation.demand import Demand
from sellthrough.cli import file_options, options, terminal
from sellthrough.cli.commands.sales import instruct
from sellthrough.cli.commands.serve import say, stopping_on_signals
from sellthrough.cli.options import Values, flags_of, setting
from sellthrough.client.cluster import Cluster
from sellthrough.client.connection import Connection
from sellthrough.errors import SellthroughError
from sellthrough.local.processes import Child, free_port
from sellthrough.local.servers import LocalServers
from sellthrough.monitoring import scrape
from sellthrough.sale.events import Result
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.money import decimals, to_decimal
from sellthrough.sale.summary import summary
from sellthrough.streams.reader import Reader
from sellthrough.streams.traffic import Crowd

SALE_S = 15
PARTITIONS = 4
PRODUCTS: dict[str, tuple[str, dict[str, Any]]] = {
    "concert": ("normal", {"stock": 400, "buyers": 4_000, "max_price": 200}),
    "sneakers": ("lognormal", {"stock": 150, "buyers": 3_000, "max_price": 400, "currency": "EUR"}),
    "rail-pass": ("uniform", {"stock": 600, "buyers": 3_000, "max_price": 30_000, "currency": "JPY"}),
}


def _plan(values: Path | None, reading: Reading) -> list[tuple[Crowd, dict[str, Any]]]:
    real = read_values(values, reading) if values else None
    plan = []
    for seed, (product, (shape, terms)) in enumerate(PRODUCTS.items()):
        if real:
            terms = {**terms, "currency": "USD", "max_price": real.ceiling}
        demand = real or Demand.named(shape, terms["max_price"])
        # More come than the seller expects, so that the last items go too.
        buyers = terms["buyers"] * 5 // 4
        plan.append((Crowd(product, demand, buyers, buyers / SALE_S, delay_s=0.15, seed=seed), terms))
    return plan


def _view(ledgers: Mapping[str, Ledger]) -> Table:
    rows = []
    for product, ledger in ledgers.items():
        sale, filled = summary(product, ledger), 20 * ledger.sold // ledger.terms.stock
        bar = Text.assemble(("█" * filled, "green"), ("░" * (20 - filled), "dim"))
        figures = f"{ledger.sold}/{ledger.terms.stock}", sale["offers"].get("offered", 0), sale["last_price"]
        rows.append([product, bar, *figures, f"{sale['revenue']} {sale['currency']}"])
    return terminal.table(["product", "", "sold", "offers", "price", "revenue"], rows, left=2)


async def _sell(servers: Servers, plan: list[tuple[Crowd, dict[str, Any]]]) -> dict[str, Ledger]:
    console = terminal.console()
    async with Connection(servers.cluster) as connection, servers.database() as database:
        for crowd, terms in plan:
            if reason := (await instruct(connection, crowd.product_id, "open", terms, timeout=60)).reason:
                raise SellthroughError(f"could not open {crowd.product_id}: {reason}")
        selling = asyncio.gather(*(crowd.run(connection) for crowd, _ in plan))
        with ExitStack() as stack:
            live = stack.enter_context(Live(console=console)) if console.is_terminal else None
            while not selling.done():
                await asyncio.wait([selling], timeout=0.2 if live else 3)
                ledgers = await database.ledgers()
                if live:
                    live.update(_view(ledgers))
                    continue
                for sale in (summary(*item) for item in ledgers.items()):
                    line = "{product_id}: sold {sold}/{stock}, price {last_price}, revenue {revenue} {currency}"
                    print(line.format(**sale), flush=True)
        await selling
        return await database.ledgers()


async def _confirmed(cluster: Cluster) -> dict[str, dict[str, Decimal]]:
    """Each product's confirmed purchases, read back from the results topic."""
    prices_paid: dict[str, dict[str, Decimal]] = {product: {} for product in PRODUCTS}
    async with Reader(cluster) as reader:
        async for records in reader.read(await reader.spans(reader.tp("results", n) for n in range(PARTITIONS))):
            for result in (msgspec.json.decode(record.value, type=Result) for record in records):
                if result.status == "confirmed" and result.arrival_id and result.price:
                    prices_paid[result.product_id][result.arrival_id] = result.price
    return prices_paid


def _conclude(
    plan: list[tuple[Crowd, dict[str, Any]]], ledgers: Mapping[str, Ledger], cluster: Cluster, http: str
) -> None:
    confirmed, metrics = options.run(_confirmed(cluster)), scrape.stock_and_revenue(http)
    rows = []
    for crowd, _ in plan:
        product, ledger = crowd.product_id, ledgers[crowd.product_id]
        terms, revenue = ledger.terms, to_decimal(ledger.revenue, ledger.terms.currency)
        summed = terms.stock - len(confirmed[product]), sum(confirmed[product].values())
        if metrics[product] != summed:
            raise SellthroughError(
                f"{product}: /metrics has {metrics[product]}, but the results topic adds up to {summed}"
            )
        price, best = best_fixed_price(crowd.demand, terms, crowd.buyers)
        places = decimals(terms.currency)
        share = f"{float(revenue) / best:.0%}" if best else None
        sold = f"{ledger.sold}/{terms.stock}"
        rows.append(
            [product, sold, f"{revenue:,} {terms.currency}", f"{price:,.{places}f}", f"{best:,.{places}f}", share]
        )
    print()
    terminal.console().print(
        terminal.table(["product", "sold", "revenue", "best fixed price", "would earn", "share"], rows)
    )
    print("\nThe best fixed price knows the demand beforehand; the agent had to learn it.")
    print("Stock and revenue in /metrics equal the sums on the results topic.", flush=True)


@flags_of(file_options.reading, without=file_options.LOG_ONLY)
def demo(
    reading: Reading,
    values: Values = None,
    http: Annotated[str | None, setting("http", "Where the worker serves metrics. [default: a free port]")] = None,
    keep: Annotated[bool, typer.Option("--keep", help="Leave everything running afterwards, until Ctrl-C.")] = False,
) -> None:
    """Start Kafka, Redis and a worker, sell three products to simulated buyers, and clean up."""
    plan = _plan(values, reading)
    host, port = http_address(http or "0")
    http = f"{host}:{port or free_port()}"
    with stopping_on_signals(0 if keep else 130), ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sellthrough-demo-")))
        say("starting Kafka and Redis")
        local = stack.enter_context(LocalServers(folder, free_port(), free_port(), say))
        servers = Servers(Cluster(local.kafka_address), local.redis_url)
        flags = [
            "--kafka",
            local.kafka_address,
            "--redis",
            local.redis_url,
            "--http",
            http,
            f"--partitions={PARTITIONS}",
        ]
        # The user's own settings may point at a live sale.
        env = {name: value for name, value in os.environ.items() if not name.startswith("SELLTHROUGH_")}
        worker = Child(
            "the worker", [sys.executable, "-P", "-m", "sellthrough", "worker", *flags], folder / "worker.log", env
        )
        stack.callback(worker.stop)
        worker.wait_until(lambda: scrape.is_ready(http))
        print(f"Kafka {local.kafka_address}, Redis {local.redis_url}, metrics http://{http}/metrics\n", flush=True)
        _conclude(plan, options.run(_sell(servers, plan)), servers.cluster, http)
        if keep:
            say("still running; press Ctrl-C to stop")
        while keep:
            worker.check()
            time.sleep(0.5)
