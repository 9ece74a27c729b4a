"""The report of a simulation."""

from collections.abc import Mapping, Sequence
from typing import Any

from sellthrough.analysis.reports.charts import GREY, Bar
from sellthrough.analysis.reports.report import Section, money, policy_bars, prices_table, sale_charts
from sellthrough.analysis.simulation.selling import Outcome
from sellthrough.analysis.simulation.study import Scenario
from sellthrough.sale.money import minor_per_major
from sellthrough.sale.times import duration_text

_SHAPES_IN_WORDS = {
    "steady": "at a steady rate",
    "day-and-night": "more by day than by night",
    "launch": "most of them in an opening rush",
    "last-minute": "most of them in a last rush",
}


def verdict(figures: Mapping[str, Any]) -> str:
    """On the policy that earned most, of those that clearly beat the usual price if any does."""

    def rank(policy: Mapping[str, Any]) -> tuple[bool, float]:
        gain = policy.get("gain_over_usual")
        return bool(gain and gain["low"] > 0), policy["revenue"]

    best = max(figures["policies"], key=rank)
    name, currency = best["policy"], figures["currency"]
    if not best["revenue"]:
        return "Nothing was sold: these buyers would not pay the prices that the terms allow."
    if not (usual := figures.get("usual_price")):
        hindsight = figures["benchmarks"]["best_fixed_revenue"]
        share = f", {best['revenue'] / hindsight:.0%} of what the best fixed price would" if hindsight else ""
        return (
            f"{name} earns about {money(best['revenue'], currency)} {currency}{share}. "
            "Give --usual-price to compare with your own price."
        )
    own_price = f"the usual price of {money(usual['price'], currency)}"
    if not (gain := best["gain_over_usual"]):
        return f"{name} beats {own_price}, which sold nothing."
    if gain["low"] > 0:
        return f"On these buyers, {name} earns about {gain['share']:.1%} more than {own_price}."
    if gain["high"] < 0:
        return f"On these buyers, keep {own_price}: {name} earns about {-gain['share']:.1%} less."
    return f"On these buyers, no policy is clearly better than {own_price}."


def _assumed(scenario: Scenario, currency: str) -> list[tuple[str, str]]:
    demand, habits = scenario.demand, scenario.habits
    low, middle, high = (money(demand.values[len(demand.values) * tenth // 10], currency) for tenth in (1, 5, 9))
    length = duration_text(scenario.arrivals / scenario.rate)
    paying = f"after {duration_text(scenario.delay_s)} on average" if scenario.delay_s else "at once"
    carts = f", from a cart; {habits.abandon:.0%} of carts are never paid" if habits.carts else ""
    sizes = ", ".join(f"{share:.0%} for {size}" for size, share in enumerate(habits.order_sizes, 1) if share)
    return [
        ("Traffic", f"{scenario.arrivals:,} visitors in {length}, {_SHAPES_IN_WORDS[scenario.shape]}"),
        ("Who wants it", f"{100 * demand.conversion:g}% of visitors"),
        ("They would pay", f"half of them {middle} {currency} or more; eight in ten from {low} to {high}"),
        ("Buyers pay", paying + carts),
        ("Orders", "one item each" if habits.order_sizes[0] == 1 else f"{sizes} items"),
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


def simulation_section(figures: Mapping[str, Any], examples: Mapping[str, Outcome], scenario: Scenario) -> Section:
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
        price = (examples["fixed"].ledger.terms.price or 0) / minor_per_major(currency)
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
    charged = {policy["policy"]: policy["prices_charged"] for policy in figures["policies"]}
    return Section(
        f"{figures['stock']:,} items, {figures['arrivals']:,} buyers ({', '.join(crowd)}), {figures['runs']:,} runs",
        ["", f"revenue, {currency}", "95% interval", "sold", "of clairvoyant"],
        rows,
        notes,
        sale_charts(examples, revenue, scenario.demand, "true demand"),
        verdict(figures),
        prices_table(charged | ({"usual price": usual["prices_charged"]} if usual else {}), currency),
        _assumed(scenario, currency),
    )
