"""Revenue in realistic shops, as a share of what the best fixed price earns from the same visitors.

Few visitors want the item at all, those who will not buy say nothing, and those who will are slow to decide and pay.
The seller gives a usual price and a count of visitors that are both off, anew in each run, and sets no bounds.
The best fixed price is chosen with knowledge of the demand, on other visitors than those it is scored on.
"""

import argparse
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from multiprocessing import get_context

import numpy as np

from sellthrough.analysis.simulation.habits import Habits
from sellthrough.analysis.simulation.selling import Buyers, at_usual_price, sell
from sellthrough.analysis.simulation.study import mean_and_margin
from sellthrough.arrays import Floats
from sellthrough.sale.terms.reading import opening_terms

POLICIES = ("adaptive", "capped-ucb")
HOUR_S, DAY_S = 3_600, 86_400
OFFER_TTL_S = 900
USUAL_PRICE_SPREAD, BUYERS_SPREAD = 0.25, 0.35  # of the log of the seller's figure over the right one
CROWDS_TO_CHOOSE_ON = 200
DECIDES_IN_S = 25  # the median, from the offer to the cart or the start of paying

Pace = Callable[[Floats], Floats]
Values = Callable[[np.random.Generator, int], Floats]


def days_and_nights(seconds: Floats) -> Floats:
    return np.exp(0.9 * np.cos(2 * np.pi * (seconds / DAY_S - 0.45)))


def weekends(seconds: Floats) -> Floats:
    return days_and_nights(seconds) * np.where(seconds // DAY_S % 7 >= 5, 2.2, 1)


def power_law_launch(first_s: float, power: float) -> Pace:
    return lambda seconds: (1 + seconds / first_s) ** -power


def slow_ramp(seconds: Floats) -> Floats:
    return days_and_nights(seconds) * (1 + 7 * (seconds / seconds[-1]) ** 2)


def newsletter(seconds: Floats) -> Floats:
    """Sent after 45% of the sale, it brings about a third of all visitors."""
    since = seconds / seconds[-1] - 0.45
    return days_and_nights(seconds) + 30 * (since > 0) * np.exp(-abs(since) / 0.02)


def gamma(shape: float, mean: float) -> Values:
    return lambda rng, count: rng.gamma(shape, mean / shape, count)


def pareto_tailed(least: float, power: float) -> Values:
    return lambda rng, count: least * (1 + rng.pareto(power, count))


def logistic(mean: float, scale: float) -> Values:
    return lambda rng, count: rng.logistic(mean, scale, count)


def fans_and_others(rng: np.random.Generator, count: int) -> Floats:
    return np.where(rng.random(count) < 0.3, rng.gamma(9, 14, count), rng.gamma(7, 9, count))


@dataclass(frozen=True)
class Shop:
    """What really happens in a sale, and what its seller says of it."""

    visitors: int
    stock: int
    conversion: float  # the share of visitors who want the item at all
    values: Values  # what those would pay
    length_s: int
    pace: Pace  # the relative rate of arrivals, by seconds since the start
    pays_in_s: float  # the median; one in twenty takes five times as long
    habits: Habits = field(default_factory=Habits)
    terms: dict[str, object] = field(default_factory=dict)
    usual_over_best: float | None = None  # None: off by chance

    def crowd(self, rng: np.random.Generator) -> Buyers:
        count = rng.poisson(self.visitors)
        seconds = np.linspace(0, self.length_s, 20_001)
        arrived = np.append(0, self.pace(seconds)[1:].cumsum())
        times_s = np.sort(np.interp(rng.uniform(0, arrived[-1], count), arrived, seconds))
        values = np.maximum(0, self.values(rng, count)) * (rng.random(count) < self.conversion)
        waits_s, deciding_s = self.pays_in_s * rng.lognormal(0, 1, count), DECIDES_IN_S * rng.lognormal(0, 0.8, count)
        return Buyers(times_s, values, waits_s, self.habits.draw(rng, count), deciding_s)

    def best_price(self) -> float:
        """It takes a cart that is never paid to cost nothing, though that keeps its items for a while."""
        rng = np.random.default_rng(0)
        prices = np.unique(np.geomspace(*np.quantile(self.values(rng, 10_000), [0.02, 0.999]), 400).round(2))
        sold = np.zeros(len(prices))
        for crowd in (self.crowd(rng) for _ in range(CROWDS_TO_CHOOSE_ON)):
            in_time = crowd.deciding_s + crowd.waits_s < OFFER_TTL_S * (3 if self.habits.carts else 1)
            pays = (crowd.values > 0) & in_time & ~crowd.orders.abandons
            sold += np.minimum(self.stock, (crowd.values[pays] >= prices[:, None]) @ crowd.orders.quantities[pays])
        return float(prices[np.argmax(prices * sold)])

    def told(self, best_price: float, rng: np.random.Generator) -> dict[str, object]:
        usual_over_best = self.usual_over_best or rng.lognormal(0, USUAL_PRICE_SPREAD)
        return {
            "stock": self.stock,
            "buyers": round(self.visitors * rng.lognormal(0, BUYERS_SPREAD)),
            "ends_at": self.length_s,
            "usual_price": f"{best_price * usual_over_best:.2f}",
            "offer_ttl": OFFER_TTL_S,
            **self.terms,
        }


CARTS = Habits(carts=True, abandon=0.45)
TICKETS = Habits(carts=True, abandon=0.2, order_sizes=(0.3, 0.45, 0.1, 0.15))
MULTIPACKS = Habits(order_sizes=(0.75, 0.2, 0.05))
LAUNCH, LAST_MINUTE = {"traffic": "launch"}, {"traffic": "last-minute"}
ONE_PRICE = {"price_interval": 4 * HOUR_S, "max_step": 0.1, "price_ending": "0.95"}
SHOPS = {
    "rare buyers": Shop(6_000, 35, 0.02, gamma(6, 180), 14 * DAY_S, weekends, 150),
    "newsletter": Shop(5_000, 70, 0.08, logistic(60, 11), 10 * DAY_S, newsletter, 120, CARTS),
    "clearance": Shop(4_000, 900, 0.12, gamma(4, 30), 21 * DAY_S, weekends, 90, MULTIPACKS),
    "ticket launch": Shop(4_000, 500, 0.3, fans_and_others, DAY_S, power_law_launch(240, 1.3), 100, TICKETS, LAUNCH),
    "collectors": Shop(3_000, 60, 0.15, pareto_tailed(70, 2.6), 3 * DAY_S, power_law_launch(900, 1), 60, CARTS, LAUNCH),
    "slow ramp": Shop(2_000, 110, 0.15, logistic(45, 8), 12 * DAY_S, slow_ramp, 180, MULTIPACKS, LAST_MINUTE),
    "one public price": Shop(5_000, 100, 0.06, gamma(8, 50), 14 * DAY_S, weekends, 120, terms=ONE_PRICE),
    "usual price double": Shop(3_000, 90, 0.1, gamma(5, 70), 7 * DAY_S, days_and_nights, 120, usual_over_best=2),
    "usual price half": Shop(3_000, 90, 0.1, logistic(80, 16), 7 * DAY_S, days_and_nights, 120, usual_over_best=0.5),
    "launch told as steady": Shop(3_000, 120, 0.15, gamma(6, 90), 2 * DAY_S, power_law_launch(600, 1.1), 90),
}


def revenues(name: str, best_price: float, seed: int, run: int) -> list[float]:
    """On one crowd: of each policy, of the usual price and of the best fixed price."""
    shop = SHOPS[name]
    rng = np.random.default_rng([seed, list(SHOPS).index(name), run])
    crowd, told = shop.crowd(rng), shop.told(best_price, rng)
    sales = [opening_terms(told | {"policy": policy, "seed": run}) for policy in POLICIES]
    at_best_price = opening_terms(told | {"usual_price": f"{best_price:.2f}"})
    return [sell(terms, crowd).revenue for terms in (*sales, at_usual_price(sales[0]), at_usual_price(at_best_price))]


def shares_and_margins(by_run: Sequence[Sequence[float]]) -> tuple[Floats, Floats]:
    """Each column's revenue over the last one's, and half the width of that share's 95% interval."""
    earned, best = np.array(by_run)[:, :-1], np.array(by_run)[:, -1:]
    shares = earned.sum(0) / best.sum()
    return shares, np.array([mean_and_margin(misses)[1] for misses in ((earned - shares * best) / best.mean()).T])


def conclusions(shares: Mapping[str, Floats]) -> list[str]:
    """For each policy: its weakest shop, and the shops where the usual price earns more."""
    lines = []
    for column, policy in enumerate(POLICIES):
        weakest = min(shares, key=lambda name: shares[name][column])
        losses = [name for name, row in shares.items() if row[column] < row[-1]]
        lines.append(
            f"`{policy}` is weakest in {weakest}, at {shares[weakest][column]:.3f}. "
            f"The usual price earns more in: {', '.join(losses) or 'no shop'}."
        )
    return lines


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100, help="sales in each shop, at least 2")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--shop", action="append", choices=SHOPS, help="only this one; may be repeated")
    parser.add_argument("--processes", type=int, default=1, help="the figures do not depend on it")
    flags = parser.parse_args(arguments)
    if flags.runs < 2 or flags.processes < 1:
        parser.error("--runs must be at least 2, and --processes at least 1")

    print(f"| shop | {' | '.join(f'`{policy}`' for policy in POLICIES)} | the usual price |")
    print("|---" * (len(POLICIES) + 2) + "|")
    shares = {}
    with ProcessPoolExecutor(flags.processes, get_context("spawn")) as pool:
        for name in flags.shop or SHOPS:
            one_run = partial(revenues, name, SHOPS[name].best_price(), flags.seed)
            shares[name], margins = shares_and_margins(list(pool.map(one_run, range(flags.runs))))
            cells = (f"{share:.3f} ± {margin:.3f}" for share, margin in zip(shares[name], margins, strict=True))
            print(f"| {name} | {' | '.join(cells)} |", flush=True)
    print(f"| mean | {' | '.join(f'{share:.3f}' for share in np.mean(list(shares.values()), axis=0))} |")
    print("", *conclusions(shares), sep="\n")


if __name__ == "__main__":
    main()
