"""How often a backtest's 90% interval holds what the policy really earns from the same buyers."""

import numpy as np
from msgspec.structs import replace

from sellthrough.analysis.backtest.estimate import backtest
from sellthrough.analysis.backtest.history import histories
from sellthrough.analysis.simulation.demand import DISTRIBUTIONS, Demand
from sellthrough.analysis.simulation.selling import Buyers, sell
from sellthrough.sale.terms.reading import opening_terms
from tests.support.recordings import recorded_sale

BUYERS = 1_000


def trial(seed, draws=100, targets=("capped-ucb", "adaptive", "fixed")):
    """The recorded policy and the one asked about always differ. Returns the backtest's row and the truth."""
    rng = np.random.default_rng(seed)
    values = Demand.named(rng.choice(list(DISTRIBUTIONS)), 100).draw(rng, BUYERS)
    given = {"stock": int(rng.choice([50, 100, 300])), "buyers": BUYERS, "max_price": 100}
    target = targets[seed % len(targets)]
    (history,) = histories(
        [recorded_sale(given | {"policy": "capped-ucb" if target == "adaptive" else "adaptive"}, values)]
    )
    price = round(np.median([visit.price for visit in history.visits if visit.price]) * rng.uniform(0.9, 1.1))
    terms = replace(opening_terms(given), policy=target, price=min(price, 10_000), seed=10**6 + seed)
    truth = sell(terms, Buyers(np.arange(BUYERS, dtype=float), values)).revenue
    return backtest(history, {target: terms}, draws, seed).figures["policies"][0], truth


def main():
    by_kind = {"estimate": [], "bounds": []}
    while len(by_kind["estimate"]) < 200:
        row, truth = trial(sum(map(len, by_kind.values())))
        by_kind[row["kind"]].append((row["low"] <= truth <= row["high"], (row["high"] - row["low"]) / max(truth, 1)))
    for kind, rows in by_kind.items():
        covered, widths = zip(*rows, strict=True)
        print(f"{kind}: {sum(covered)} of {len(rows)} hold the truth; median width {np.median(widths):.1%} of it")


if __name__ == "__main__":
    main()
