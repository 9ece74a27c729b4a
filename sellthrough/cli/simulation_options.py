"""Flags of the commands that simulate buyers or try policies. They load numpy, which other commands can do without."""

from pathlib import Path
from typing import Annotated, Any

import typer

from sellthrough.analysis.simulation.arrivals import SHAPES
from sellthrough.analysis.simulation.demand import DISTRIBUTIONS
from sellthrough.analysis.simulation.habits import Habits
from sellthrough.sale import fields
from sellthrough.sale.policy import BUILT_IN
from sellthrough.sale.terms import Terms

Distribution = Annotated[
    str,
    typer.Option(metavar="NAME", help=f"What buyers would pay, up to the highest price: {', '.join(DISTRIBUTIONS)}."),
]
Conversion = Annotated[
    str, typer.Option(metavar="SHARE", help="The share of visitors who want the item at all, from 0 to 1.")
]
TrafficShape = Annotated[
    str | None,
    typer.Option(metavar="NAME", help=f"When visitors really come: {', '.join(SHAPES)}. [default: the term traffic]"),
]
Values = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw what buyers would pay from this file instead.")]
Report = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a page with charts.")]
Policies = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAMES",
        help=f"Repeat it, or use commas: {', '.join(BUILT_IN)}. [default: capped-ucb,adaptive]",
    ),
]


def conversion_share(given: str) -> float:
    return fields.real("--conversion", given, 0, 1)


def shape_name(given: str | None, terms: Terms) -> str:
    """Without the flag, the seller's hint is right."""
    return terms.traffic if given is None else fields.choice("--traffic-shape", given, tuple(SHAPES))


def policy_names(given: list[str] | None, terms: dict[str, Any]) -> list[str]:
    """A `--price` brings the policy fixed with it."""
    names = [name.strip() for name in ",".join(given or ["capped-ucb", "adaptive"]).split(",")]
    return [*names, "fixed"] if "price" in terms else names


def habits(
    carts: Annotated[bool, typer.Option("--carts", help="Buyers reserve at once, and pay after the delay.")] = False,
    abandon: Annotated[
        str | None, typer.Option(metavar="SHARE", help="With --carts: the share that is never paid, from 0 to 1.")
    ] = None,
    order_sizes: Annotated[
        str | None, typer.Option(metavar="SHARES", help="Of orders for 1, 2, 3… items, such as 30,50,5,15.")
    ] = None,
) -> Habits:
    return Habits.read(carts, abandon, order_sizes)
