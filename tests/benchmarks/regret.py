"""The worst regret of `capped-ucb-paper` over families of hard demands, against the paper's two bounds.

Writes docs/regret.svg; docs/regret.md explains it. Prices and regret are in units of max_price. Needs a C compiler.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from sellthrough.analysis.reports.charts import COLOURS
from sellthrough.analysis.simulation.benchmarks import expected_sales
from sellthrough.sale.terms.reading import opening_terms
from tests.benchmarks.paper_sale import PaperSale, paper_policy
from tests.support.rig import ROOT

STOCKS = (1_000, 3_000, 10_000, 30_000, 100_000, 300_000, 1_000_000, 3_000_000, 10_000_000)
MAX_PRICE = 1_000_000  # so high that rounding a rung to the cent does not matter
A_HAIR = 1e-9
PRICE_GRID = np.linspace(0, 1, 100_001)[1:]


@dataclass(frozen=True)
class Curve:
    """A demand: the share of buyers who would pay each price, and the prices that may be the best fixed one."""

    name: str
    sale_rate: Callable[[np.ndarray], np.ndarray]
    candidates: np.ndarray


def points(name: str, rates: dict[float, float]) -> Curve:
    """Buyers with a few values. `rates` has the share who would pay each value."""

    def sale_rate(prices):
        return np.max([np.minimum(1, rate) * (prices <= value) for value, rate in rates.items()], axis=0)

    return Curve(name, sale_rate, np.array(list(rates)))


def bump(name: str, value: float, rate: float, level: float) -> Curve:
    """A share `rate` would pay `value`. Wherever that allows, other prices earn `level` times as much a buyer."""

    def sale_rate(prices):
        return np.minimum(1, np.maximum(rate * (prices <= value), level * value * rate / prices))

    return Curve(name, sale_rate, np.array([value]))


def hard_demands(rungs: np.ndarray, delta: float, scarcity: float) -> Iterator[Curve]:
    """Demands built against this ladder. A value just under a rung is paid only the rung below. `scarcity` is k/n."""
    gaps = {
        "at max_price": 1.0,
        "under the top rung": rungs[-1] - A_HAIR,
        "under a middle rung": rungs[np.abs(rungs - 0.5).argmin()] - A_HAIR,
    }
    for place, value in gaps.items():
        yield points(f"one value {place}", {value: 1})
    for (place, value), cover in product(gaps.items(), (0.5, 1)):
        name, rate = f"{place}, with buyers for {cover:.0%} of the stock", cover * scarcity
        lower = rungs[np.abs(rungs - 0.7 * value).argmin()]
        if lower < value:
            yield points(f"two values, the higher {name}", {value: rate, lower: rate * value / lower / (1 + delta)})
        for steps in (1, 2, 4):
            yield bump(f"a bump of {steps}δ {name}", value, rate, (1 + delta) ** -steps)


def priced_out(rungs: np.ndarray, _delta: float, _scarcity: float) -> Iterator[Curve]:
    """Nothing sells, whatever the policy learns. It has a line of its own, as it would hide the other demands."""
    yield points("one value under the lowest rung", {rungs[0] - A_HAIR: 1})


# Sale rates of regular demands: revenue is concave in the sale rate.
REGULAR = {
    "uniform": lambda prices: 1 - prices,
    "uniform on the top tenth": lambda prices: np.minimum(1, 10 * (1 - prices)),
    "exponential": lambda prices: np.exp(-4 * prices),
    "Pareto": lambda prices: np.minimum(1, (0.1 / prices) ** 2),
}


def regular_demands(_rungs: np.ndarray, delta: float, _scarcity: float) -> Iterator[Curve]:
    """Each shape with its values shrunk by quarters of a ladder step, so that none is lucky in where the rungs fall."""
    for (name, shape), quarters in product(REGULAR.items(), range(4)):
        top = (1 + delta) ** (-quarters / 4)

        def sale_rate(prices, shape=shape, top=top):
            return np.where(prices <= top, shape(prices / top), 0)

        yield Curve(f"{name}, {quarters}/4 of a step down", sale_rate, top * PRICE_GRID)


Family = Callable[[np.ndarray, float, float], Iterator[Curve]]


@dataclass(frozen=True)
class Bound:
    """One of the paper's bounds, and the sales that test it. `size` and `delta` take k and n."""

    name: str
    title: str
    size: Callable[[int, int], float]
    delta: Callable[[int, int], float | None]  # None leaves it to the policy
    lines: dict[str, tuple[Family, int]]  # by label: the demands, and n/k


BOUNDS = (
    Bound(
        name="(k ln n)^(2/3)",
        title="Any demand, the proof's ladder",
        size=lambda k, n: (k * math.log(n)) ** (2 / 3),
        delta=lambda k, n: None,
        lines={"all values under the ladder, n/k = 4": (priced_out, 4)}
        | {f"worst of the others, n/k = {per_item}": (hard_demands, per_item) for per_item in (1, 4, 20)},
    ),
    Bound(
        name="(√k·ln n)",
        title="Regular demand, the finer ladder",
        size=lambda k, n: math.sqrt(k) * math.log(n),
        delta=lambda k, n: math.log(n) / math.sqrt(k),
        lines={f"worst, n/k = {per_item}": (regular_demands, per_item) for per_item in (10, 40)},
    ),
)


def best_fixed_revenue(curve: Curve, stock: int, buyers: int) -> float:
    """The expected revenue of the best single price, on the ladder or off it."""
    prices, best = curve.candidates, 0.0
    rates = curve.sale_rate(prices)
    ceilings = prices * np.minimum(stock, buyers * rates)
    for place in np.argsort(-ceilings):
        if ceilings[place] <= best:
            break
        best = max(best, prices[place] * expected_sales(buyers, rates[place], stock))
    return best


def worst_regret(bound: Bound, family: Family, stock: int, buyers: int) -> tuple[Curve, np.ndarray]:
    """The demand with the most regret, and its regret in fresh sales: those that picked it would overstate it."""
    given = {"stock": stock, "buyers": buyers, "max_price": MAX_PRICE, "delta": bound.delta(stock, buyers)}
    terms = opening_terms(given | {"policy": "capped-ucb-paper"})
    policy, rng = paper_policy(terms), np.random.default_rng([stock, buyers])
    rungs = np.array(policy.ladder) / terms.max_price

    def regrets(curve: Curve, runs: int) -> np.ndarray:
        revenues = [PaperSale(policy, curve.sale_rate(rungs)).run(rng) for _ in range(runs)]
        return best_fixed_revenue(curve, stock, buyers) - np.array(revenues) / terms.max_price

    runs, delta = min(50, max(1, 300_000 // stock)), rungs[0]  # the ladder starts at δ
    worst = max(family(rungs, delta, stock / buyers), key=lambda curve: regrets(curve, runs).mean())
    return worst, regrets(worst, 4 * runs)


def measure_line(bound: Bound, family: Family, buyers_per_item: int) -> list[float]:
    """The worst regret over the bound at each stock. Prints each with its standard error and its demand."""
    ratios = []
    for stock in STOCKS:
        buyers = buyers_per_item * stock
        curve, regrets = worst_regret(bound, family, stock, buyers)
        regret, size = regrets.mean(), bound.size(stock, buyers)
        error = regrets.std(ddof=1) / math.sqrt(len(regrets))
        ratios.append(regret / size)
        row = f"{stock:>12,}  {regret / size:.3f} ± {error / size:.3f}  {regret / stock:6.1%} of k  {curve.name}"
        print(row, flush=True)
    return ratios


def main():
    with matplotlib.style.context(["default", {"svg.hashsalt": "regret", "svg.fonttype": "none"}]):
        figure, colours = Figure(figsize=(9, 4), layout="constrained"), iter(COLOURS)
        for bound, axes in zip(BOUNDS, figure.subplots(1, 2), strict=True):
            for label, (family, buyers_per_item) in bound.lines.items():
                print(f"Regret / {bound.name}: {label}")
                ratios = measure_line(bound, family, buyers_per_item)
                axes.plot(STOCKS, ratios, ".-", color=next(colours), label=label)
            axes.set(title=bound.title, xscale="log", xlabel="stock, k", ylabel=f"regret / {bound.name}")
            axes.set_ylim(0, 1.15 * axes.dataLim.ymax)
            axes.minorticks_off()
            axes.grid(color="#e5e7eb")
            axes.legend(loc="lower right")
        figure.savefig(ROOT / "docs" / "regret.svg", metadata={"Date": None})


if __name__ == "__main__":
    main()
