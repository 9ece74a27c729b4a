"""What the reports of a simulation and a backtest have in common: sections of tables and charts, as plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sellthrough.analysis.reports.charts import COLOURS, GREY, Bar, BarChart, Chart, Plot, Series, radii_for
from sellthrough.analysis.simulation.demand import Demand
from sellthrough.analysis.simulation.selling import Outcome
from sellthrough.sale.money import decimals, minor_per_major
from sellthrough.sale.times import time_unit


@dataclass(frozen=True)
class Table:
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Section:
    """A titled table of revenue with notes. Its charts are data, and only a page draws them."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str]
    charts: Sequence[Chart] = ()
    verdict: str = ""
    prices: Table | None = None
    assumed: Sequence[tuple[str, str]] = ()


def money(amount: float | None, currency: str) -> str:
    return "-" if amount is None else f"{amount:,.{decimals(currency)}f}"


def prices_table(prices: Mapping[str, Mapping[str, float] | None], currency: str) -> Table:
    """From each one's `prices_charged`."""
    columns = ("lowest", "average", "highest")
    return Table(
        [f"prices charged, {currency}", *columns],
        [
            [name, *(money(own[column] if own else None, currency) for column in columns)]
            for name, own in prices.items()
        ],
    )


def policy_bars(policies: Sequence[Mapping[str, Any]]) -> list[Bar]:
    return [
        Bar(row["policy"], colour, row["revenue"], (row["low"], row["high"]))
        for row, colour in zip(policies, COLOURS, strict=False)
    ]


def sale_charts(
    examples: Mapping[str, Outcome], revenue: Sequence[Bar], demand: Demand, curve_name: str
) -> list[Chart]:
    """Prices, stock and learned demand from one run of each policy, and the bars of revenue."""
    terms = next(iter(examples.values())).ledger.terms
    currency, unit = terms.currency, minor_per_major(terms.currency)
    time_name, time_s = time_unit(max((run.path[-1][0] for run in examples.values() if run.path), default=0))
    grid = np.linspace(0, terms.max_price / unit, 300)
    prices, stocks = [], []
    learned = [Series(curve_name, GREY, list(zip(grid.tolist(), demand.sale_rate(grid).tolist(), strict=True)))]
    for (name, outcome), colour in zip(examples.items(), COLOURS, strict=False):
        offered = [(second / time_s, price) for second, price, _ in outcome.path if price]
        prices.append(Series(name, colour, offered, [1.2] * len(offered)))
        stocks.append(Series(name, colour, [(second / time_s, left) for second, _, left in outcome.path]))
        tallies = outcome.ledger.tallies
        points = [(price / unit, tally.taken / tally.offers) for price, tally in tallies.items()]
        learned.append(Series(name, colour, points, radii_for([tally.offers for tally in tallies.values()])))
    return [
        Plot("Prices offered, in one run", f"{time_name}s", currency, prices),
        Plot("Stock left, in the same run", f"{time_name}s", "items", stocks),
        BarChart("Revenue", currency, revenue),
        Plot("Share who buy", f"price, {currency}", "larger dots had more offers", learned, in_percent=True),
    ]
