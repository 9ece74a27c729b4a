"""traffic: simulated buyers for a running sale."""

from typing import Annotated

import typer

from sellthrough.agent.settings import Servers
from sellthrough.analysis.files.text import Reading
from sellthrough.analysis.files.values import read_values
from sellthrough.analysis.simulation.demand import Demand
from sellthrough.analysis.simulation.habits import Habits
from sellthrough.cli import file_options, options, simulation_options
from sellthrough.cli.commands.status import find_ledger
from sellthrough.cli.options import Product, flags_of
from sellthrough.cli.simulation_options import Conversion, Distribution, TrafficShape, Values
from sellthrough.cli.terminal import listed
from sellthrough.client.connection import Connection
from sellthrough.demand.forecast import Forecast
from sellthrough.sale.money import to_decimal
from sellthrough.streams.tools.traffic import Crowd


@flags_of(options.servers)
@flags_of(simulation_options.habits)
@flags_of(file_options.reading, without=file_options.LOG_ONLY)
def traffic(
    reading: Reading,
    product: Product,
    servers: Servers,
    habits: Habits,
    buyers: Annotated[int | None, typer.Option(min=1, help="How many come. [default: as the sale expects]")] = None,
    rate: Annotated[float, typer.Option(min=0.001, help="Arrivals a second, on average.")] = 100,
    delay: Annotated[float, typer.Option(**options.duration(), help="The mean time a buyer takes to pay.")] = 0.5,
    distribution: Distribution = "lognormal",
    values: Values = None,
    conversion: Conversion = "1",
    traffic_shape: TrafficShape = None,
    seed: Annotated[int, typer.Option(min=0)] = 0,
) -> None:
    """Send simulated buyers to an open sale. They really buy its stock."""
    demand = read_values(values, reading) if values else None
    share = simulation_options.conversion_share(conversion)

    async def send() -> None:
        ledger = await find_ledger(servers, product)
        terms = ledger.terms
        population = demand or Demand.named(distribution, float(to_decimal(terms.max_price, terms.currency)))
        count, shape = (
            buyers or Forecast.of(ledger).buyers_in_all(),
            simulation_options.shape_name(traffic_shape, terms),
        )
        crowd = Crowd(product, population.wanted_by(share), count, rate, delay, seed, habits, shape)
        async with Connection(servers.cluster) as connection:
            await crowd.run(connection)
        print(
            f"offers: {listed(crowd.offers)}\npurchases: {listed(crowd.results)}\npaid: {crowd.paid} {terms.currency}"
        )
        if terms.usual_price and crowd.offers["offered"]:
            price = to_decimal(terms.usual_price, terms.currency)
            revenue = crowd.revenue_at_usual_price(terms, ledger.remaining)
            print(f"at the usual price, {price}, the same buyers would have paid: {revenue} {terms.currency}")

    options.run(send())
