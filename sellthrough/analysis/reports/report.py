"""A comparison of policies, as rows for the terminal and as one self-contained HTML page."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from sellthrough.analysis.reports.charts import COLOURS, GREY, Bar, BarChart, Chart, Plot, Series
from sellthrough.analysis.simulation.demand import Demand
from sellthrough.analysis.simulation.selling import Outcome
from sellthrough.policies.fixed import PRICE
from sellthrough.sale.money import decimals, minor_per_major

_STYLE = """body{font:15px/1.5 sans-serif;color:#1f2937;background:white;max-width:1160px;margin:2em auto;padding:0 1em}
table{border-collapse:collapse;margin:1em 0;font-variant-numeric:tabular-nums}h1,h2{overflow-wrap:anywhere}
td,th{padding:.3em .9em;text-align:right;border-bottom:1px solid #e5e7eb}td:first-child,th:first-child{text-align:left}
section{overflow-x:auto}div{display:grid;grid-template-columns:repeat(auto-fit,minmax(min(440px,100%),1fr));gap:1.5em}"""


@dataclass(frozen=True)
class Section:
    """A titled table with notes. Its charts are data, and only `page` draws them."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str]
    charts: Sequence[Chart] = ()


def money(amount: float | None, currency: str) -> str:
    return "-" if amount is None else f"{amount:,.{decimals(currency)}f}"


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
    grid = np.linspace(0, terms.max_price / unit, 300)
    prices, stocks = [], []
    learned = [Series(curve_name, GREY, list(zip(grid.tolist(), demand.sale_rate(grid).tolist(), strict=True)))]
    for (name, outcome), colour in zip(examples.items(), COLOURS, strict=False):
        offered = [(second, price) for second, price, _ in outcome.path if price]
        prices.append(Series(name, colour, offered, [1.8] * len(offered)))
        stocks.append(Series(name, colour, [(second, left) for second, _, left in outcome.path]))
        tallies = outcome.ledger.tallies
        points = [(price / unit, tally.sales / tally.offers) for price, tally in tallies.items()]
        most = max((tally.offers for tally in tallies.values()), default=1)
        learned.append(
            Series(name, colour, points, [1 + 8 * math.sqrt(tally.offers / most) for tally in tallies.values()])
        )
    return [
        Plot("Prices offered, in one run", "seconds", currency, prices),
        Plot("Stock left, in the same run", "seconds", "items", stocks),
        BarChart("Revenue", currency, revenue),
        Plot("Demand as learned (larger dots had more offers)", f"price, {currency}", "share who buy", learned),
    ]


def _gains_note(policies: Sequence[Mapping[str, Any]], usual_price: str) -> str:
    gains = [
        f"{policy['policy']} {gain['share']:+.1%} ({gain['low']:+.1%} to {gain['high']:+.1%})"
        for policy in policies
        if (gain := policy["gain_over_usual"])
    ]
    if not gains:
        return f"The usual price, {usual_price}, sold nothing."
    return f"Against the usual price, {usual_price}, on the same buyers, with 95% intervals: {', '.join(gains)}."


def simulation_section(figures: Mapping[str, Any], examples: Mapping[str, Outcome], demand: Demand) -> Section:
    currency, known = figures["currency"], figures["benchmarks"]
    best = known["clairvoyant_revenue"]
    benchmarks = {
        "best fixed price": known["best_fixed_revenue"],
        "clairvoyant": best,
        "optimal auction": known["optimal_auction_revenue"],
    }

    def row(name: str, revenue: float | None, interval: str, sold: str) -> list[str]:
        return [name, money(revenue, currency), interval, sold, f"{revenue / best:.1%}" if best and revenue else "-"]

    def simulated_row(name: str, result: Mapping[str, Any]) -> list[str]:
        interval = " to ".join(money(result[end], currency) for end in ("low", "high"))
        return row(name, result["revenue"], interval, f"{result['sold']:,}")

    rows = [simulated_row(policy["policy"], policy) for policy in figures["policies"]]
    if usual := figures.get("usual_price"):
        rows.append(simulated_row("usual price", usual))
    best_price = money(known["best_fixed_price"], currency)
    if known.get("method") == "simulated":
        rows.append(row("best fixed price", known["best_fixed_revenue"], "simulated", ""))
        notes = [
            f"The best fixed price, {best_price}, was searched for in hindsight on the same buyers. The clairvoyant "
            "and the auction do not apply: they take every order to be paid, and for one item."
        ]
    else:
        rows += [
            row(name, revenue, "too large" if revenue is None else "exact", "") for name, revenue in benchmarks.items()
        ]
        notes = [
            f"The benchmarks know the demand. The best fixed price is {best_price}, the "
            "clairvoyant reprices after every buyer, and the auction has all buyers at once."
        ]
    if "fixed" in examples:
        price = (PRICE.of(examples["fixed"].ledger.terms) or 0) / minor_per_major(currency)
        notes.append(f"The policy fixed offered {money(price, currency)}.")
    revenue = policy_bars(figures["policies"])
    if usual:
        notes.insert(0, _gains_note(figures["policies"], money(usual["price"], currency)))
        revenue.append(Bar("usual price", GREY, usual["revenue"], (usual["low"], usual["high"])))
    revenue += [Bar(name, GREY, value) for name, value in benchmarks.items() if value]
    crowd = [figures["demand"]]
    if (conversion := figures.get("conversion", 1)) < 1:
        crowd.append(f"{100 * conversion:g}% want it")
    if (shape := figures.get("traffic_shape", "steady")) != "steady":
        crowd.append(shape)
    return Section(
        f"{figures['stock']:,} items, {figures['arrivals']:,} buyers ({', '.join(crowd)}), {figures['runs']:,} runs",
        ["", f"revenue, {currency}", "95% interval", "sold", "of clairvoyant"],
        rows,
        notes,
        sale_charts(examples, revenue, demand, "true demand"),
    )


def page(title: str, sections: Sequence[Section]) -> str:
    """The sections as HTML, with no script and nothing to fetch."""
    from sellthrough.analysis.reports.drawing import svg  # matplotlib is slow to load, and only a page needs it

    def cells(tag: str, texts: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"

    body = ""
    for number, section in enumerate(sections):
        rows = "".join(cells("td", row) for row in section.rows)
        table = f"<table>{cells('th', section.headers)}{rows}</table>" if rows else ""
        notes = "".join(f"<p>{escape(note)}</p>" for note in section.notes)
        charts = "".join(svg(chart, f"chart{number}-{place}") for place, chart in enumerate(section.charts))
        body += f"<section><h2>{escape(section.title)}</h2>{table}{notes}<div>{charts}</div></section>"
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style><h1>{escape(title)}</h1>{body}</html>\n"
    )
