"""Regret against the best fixed price as the stock grows, on uniform demand. Writes docs/regret.svg."""

import math

import numpy as np

from sellthrough.analysis.reports.charts import COLOURS, Plot, Series
from sellthrough.analysis.reports.drawing import svg
from sellthrough.analysis.simulation.benchmarks import best_fixed_price
from sellthrough.analysis.simulation.demand import Demand
from sellthrough.analysis.simulation.selling import Buyers, sell
from sellthrough.sale.term_rules import opening_terms
from tests.support.rig import ROOT

DEMAND = Demand("uniform", np.arange(10_000) / 100)
TEN = np.arange(10.0, 101, 10)
STOCKS = (30, 100, 300, 1_000, 3_000, 10_000, 30_000)


def product(policy, delta=lambda k, n: None):
    def revenues(values, stock):
        buyers = values.shape[1]
        given = {"stock": stock, "buyers": buyers, "max_price": 100, "offer_ttl": 1, "repeat_window": 1}
        terms = opening_terms(given | {"policy": policy, "delta": delta(stock, buyers)})
        return [sell(terms, Buyers(np.arange(buyers, dtype=float), row)).revenue for row in values]

    return revenues


def on_ten_prices(choose):
    """All runs side by side. `choose` returns each run's rung."""

    def revenues(values, stock):
        (runs, buyers), rng = values.shape, np.random.default_rng(0)
        offers, sales, every = np.zeros((runs, 10)), np.zeros((runs, 10)), np.arange(runs)
        for step in range(buyers):
            left = stock - sales.sum(1)
            if not left.any():
                break
            rungs = choose(offers, sales, step, left / (buyers - step), rng)
            offers[every, rungs] += 1
            sales[every, rungs] += (values[:, step] >= TEN[rungs]) & (left > 0)
        return sales @ TEN

    return revenues


def ucb1(offers, sales, step, *_):
    tried = np.maximum(offers, 1e-9)
    return (TEN / 100 * sales / tried + np.sqrt(2 * math.log(step + 2) / tried)).argmax(1)


def ts_update(offers, sales, _, target, rng):
    """Ferreira, Simchi-Levi and Wang: sample the rates, and solve the linear program. Its optimum mixes two prices."""
    rates = rng.beta(1 + sales, 1 + offers - sales)
    rates[:, -1] = 0  # nobody pays the top price, which stands for making no offer
    first, second = rates[:, :, None], rates[:, None, :]
    chance = np.clip((target[:, None, None] - second) / np.where(first > second, first - second, 1), 0, 1)
    revenue = chance * first * TEN[:, None] + (1 - chance) * second * TEN
    feasible = chance * first + (1 - chance) * second <= target[:, None, None] + 1e-12
    pair = np.where(feasible, revenue, -1).reshape(len(rates), -1).argmax(1)
    takes_first = rng.random(len(rates)) < chance.reshape(len(rates), -1)[np.arange(len(rates)), pair]
    return np.where(takes_first, pair // 10, pair % 10)


CASES = {
    "proof's constants": (5, product("capped-ucb-paper")),
    "finer δ, n = 25k": (25, product("capped-ucb-paper", lambda k, n: min(0.5, math.log(n) / math.sqrt(k)))),
    "capped-ucb": (5, product("capped-ucb")),
    "adaptive": (5, product("adaptive")),
    "UCB1": (5, on_ten_prices(ucb1)),
    "TS-update": (5, on_ten_prices(ts_update)),
}


def main():
    series = []
    for (name, (per_item, revenues)), colour in zip(CASES.items(), COLOURS, strict=True):
        points = []
        for stock in STOCKS:
            buyers, runs = per_item * stock, min(100, max(4, 60_000 // stock))
            values = np.random.default_rng(stock).choice(DEMAND.values, (runs, buyers))
            best = best_fixed_price(DEMAND, opening_terms({"stock": stock, "buyers": 1, "max_price": 100}), buyers)[1]
            points.append((stock, float(best - np.mean(revenues(values, stock))) / 100))
        shown = [point for point in points if point[1] > 0]
        slope = np.polyfit(*np.log(shown).T, 1)[0] if len(shown) > 1 else math.nan
        print(f"{name}: slope {slope:.2f}; regret {[round(regret, 1) for _, regret in points]}", flush=True)
        series.append(Series(name, colour, shown))
    chart = Plot("Regret against the best fixed price", "stock, k", "regret / max_price", series, log=True)
    (ROOT / "docs" / "regret.svg").write_text(svg(chart, "regret") + "\n", "utf-8")


if __name__ == "__main__":
    main()
