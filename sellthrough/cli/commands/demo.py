"""demo: real servers, a real worker and simulated buyers, from nothing to the end of a sale."""

import asyncio
import os
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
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
from sellthrough.analysis.simulation.demo_products import PRODUCTS, SALE_LASTS_S
from sellthrough.cli import file_options, options, terminal
from sellthrough.cli.commands.sales import instruct
from sellthrough.cli.commands.serve import say, stopping_on_signals
from sellthrough.cli.options import flags_of, setting
from sellthrough.cli.simulation_options import Values
from sellthrough.client.cluster import Cluster
from sellthrough.client.connection import Connection
from sellthrough.errors import SellthroughError
from sellthrough.local.processes import Child, free_port
from sellthrough.local.servers import LocalServers
from sellthrough.monitoring import scrape
from sellthrough.sale.events import Arrival, Purchase, Result
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.money import to_decimal
from sellthrough.sale.summary import summary
from sellthrough.sale.times import rfc3339
from sellthrough.streams.reader import Reader
from sellthrough.streams.tools.traffic import ANSWER_TIMEOUT_S, Crowd

PARTITIONS = 4


def _plan(values: Path | None, reading: Reading, seed: int) -> list[tuple[Crowd, dict[str, Any]]]:
    real = read_values(values, reading) if values else None
    plan = []
    for own_seed, (name, product) in enumerate(PRODUCTS.items(), seed * len(PRODUCTS)):
        market, terms = product.sale(real)
        crowd = Crowd(
            name, market.demand, market.arrivals, market.rate, market.delay_s, own_seed, market.habits, market.shape
        )
        plan.append((crowd, terms))
    return plan


def _view(ledgers: Mapping[str, Ledger]) -> Table:
    rows = []
    for product, ledger in ledgers.items():
        sale, filled = summary(product, ledger), 20 * ledger.sold // ledger.terms.stock
        bar = Text.assemble(("█" * filled, "green"), ("░" * (20 - filled), "dim"))
        figures = f"{ledger.sold}/{ledger.terms.stock}", sale["offers"].get("offered", 0), sale["last_price"]
        rows.append([product, bar, *figures, f"{sale['revenue']} {sale['currency']}"])
    return terminal.table(["product", "", "sold", "offers", "price", "revenue"], rows, left=2)


async def _preview(connection: Connection, product: str) -> None:
    """Servers that have just started are slow to give their first answers, and here a second is much of a launch."""
    await connection.ask(Arrival(product, "preview", learn=False), ANSWER_TIMEOUT_S)
    await connection.ask(Purchase(product, "preview", "decline"), ANSWER_TIMEOUT_S)


async def _sell(servers: Servers, plan: list[tuple[Crowd, dict[str, Any]]]) -> dict[str, Ledger]:
    console = terminal.console()
    async with Connection(servers.cluster) as connection, servers.database() as database:

        async def command(product: str, action: str, terms: dict[str, Any]) -> None:
            if reason := (await instruct(connection, product, action, terms, timeout=60)).reason:
                raise SellthroughError(f"could not {action} {product}: {reason}")

        for crowd, terms in plan:
            await command(crowd.product_id, "open", terms)
            await _preview(connection, crowd.product_id)
        # The end is set only now, since a worker that has just started may be slow to open the first sale.
        end = {"ends_at": rfc3339(round(1000 * (time.time() + SALE_LASTS_S)))}
        await asyncio.gather(*(command(product, "update", end) for product in PRODUCTS))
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


async def _confirmed(cluster: Cluster) -> dict[str, dict[str, tuple[int, Decimal]]]:
    """The items and the total of each product's confirmed orders, read back from the results topic."""
    orders: dict[str, dict[str, tuple[int, Decimal]]] = {product: {} for product in PRODUCTS}
    async with Reader(cluster) as reader:
        async for records in reader.read(await reader.spans(reader.tp("results", n) for n in range(PARTITIONS))):
            for result in (msgspec.json.decode(record.value, type=Result) for record in records):
                if result.status == "confirmed" and result.arrival_id and result.price:
                    orders[result.product_id][result.arrival_id] = result.quantity or 1, result.total or result.price
    return orders


def _conclude(
    plan: list[tuple[Crowd, dict[str, Any]]], ledgers: Mapping[str, Ledger], cluster: Cluster, http: str
) -> None:
    confirmed, metrics = options.run(_confirmed(cluster)), scrape.stock_and_revenue(http)
    rows = []
    for crowd, _ in plan:
        product, ledger = crowd.product_id, ledgers[crowd.product_id]
        terms, revenue = ledger.terms, to_decimal(ledger.revenue, ledger.terms.currency)
        orders = confirmed[product].values()
        summed = terms.stock - sum(items for items, _ in orders), sum(total for _, total in orders)
        if metrics[product] != summed:
            raise SellthroughError(
                f"{product}: /metrics has {metrics[product]}, but the results topic adds up to {summed}"
            )
        price = to_decimal(terms.usual_price or 0, terms.currency)
        usual = crowd.revenue_at_usual_price(terms, terms.stock)
        gain = f"{revenue / usual - 1:+.0%}" if usual else None
        sold = f"{ledger.sold}/{terms.stock}"
        rows.append([product, terms.policy, sold, f"{revenue:,} {terms.currency}", f"{price:,}", f"{usual:,}", gain])
    print()
    headers = ["product", "policy", "sold", "revenue", "usual\nprice", "would\nearn", "gain"]
    terminal.console().print(terminal.table(headers, rows, left=2))
    print("\nEach usual price stands for a seller's guess: it is set about 15 to 25% off the")
    print("best fixed price, and tried on the same buyers. Other seeds give other gains.")
    print("Stock and revenue in /metrics equal the sums on the results topic.", flush=True)


@contextmanager
def _running(command: str, http: str, local: LocalServers, folder: Path, *flags: str) -> Iterator[Child]:
    settings = "--kafka", local.kafka_address, "--redis", local.redis_url, "--http", http, *flags
    # The user's own settings may point at a live sale.
    env = {name: value for name, value in os.environ.items() if not name.startswith("SELLTHROUGH_")}
    child = Child(
        f"the {command}",
        [sys.executable, "-P", "-m", "sellthrough", command, *settings],
        folder / f"{command}.log",
        env,
    )
    try:
        child.wait_until(lambda: scrape.is_ready(http))
        yield child
    finally:
        child.stop()


@flags_of(file_options.reading, without=file_options.LOG_ONLY)
def demo(
    reading: Reading,
    values: Values = None,
    http: Annotated[str | None, setting("http", "Where the worker serves metrics. [default: a free port]")] = None,
    keep: Annotated[bool, typer.Option("--keep", help="Leave everything running afterwards, until Ctrl-C.")] = False,
    seed: Annotated[int, typer.Option(min=0, help="Another seed brings other buyers.")] = 0,
    gateway_port: Annotated[
        int | None, typer.Option(min=1, max=65_535, help="The gateway's port on loopback. [default: a free one]")
    ] = None,
) -> None:
    """Start Kafka, Redis, a worker and a gateway, sell three products to simulated buyers, and clean up."""
    plan = _plan(values, reading, seed)
    host, port = http_address(http or "0")
    http, gateway_http = f"{host}:{port or free_port()}", f"127.0.0.1:{gateway_port or free_port()}"
    with stopping_on_signals(0 if keep else 130), ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sellthrough-demo-")))
        say("starting Kafka and Redis")
        local = stack.enter_context(LocalServers(folder, free_port(), free_port(), say))
        servers = Servers(Cluster(local.kafka_address), local.redis_url)
        # Its buyers are on this machine, so a purchase needs little grace.
        worker = stack.enter_context(_running("worker", http, local, folder, f"--partitions={PARTITIONS}", "--grace=1"))
        gateway = stack.enter_context(_running("gateway", gateway_http, local, folder))
        print(f"Kafka {local.kafka_address}, Redis {local.redis_url}, metrics http://{http}/metrics")
        print(f"gateway http://{gateway_http}/v1/products")
        print(f"console http://{gateway_http}/\n", flush=True)
        _conclude(plan, options.run(_sell(servers, plan)), servers.cluster, http)
        if keep:
            say("still running; press Ctrl-C to stop")
        while keep:
            worker.check()
            gateway.check()
            time.sleep(0.5)
