"""Revenue in realistic shops, as a share of what the best fixed price earns from the same visitors.

Few visitors want the item at all, those who will not buy say nothing, and those who will are slow to pay. The seller
gives a usual price and a count of visitors that are both off, anew in each run, and leaves the bounds to default.
The best fixed price is chosen with knowledge of the demand, on other visitors than those it is scored on.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sellthrough.analysis.simulation.habits import Habits
from sellthrough.analysis.simulation.selling import Buyers, sell
from sellthrough.sale.term_rules import opening_terms

POLICIES = ("adaptive", "capped-ucb")
HOUR_S, DAY_S = 3_600, 86_400
OFFER_TTL_S = 900
USUAL_PRICE_SPREAD, BUYERS_SPREAD = 0.25, 0.35  # of the log of the seller's figure over the right one
CROWDS_TO_CHOOSE_ON = 200


def days_and_nights(seconds):
    return np.exp(0.9 * np.cos(2 * np.pi * (seconds / DAY_S - 0.45)))


def weekends(seconds):
    return days_and_nights(seconds) * np.where(seconds // DAY_S % 7 >= 5, 2.2, 1)


def power_law_launch(first_s, power):
    return lambda seconds: (1 + seconds / first_s) ** -power


def slow_ramp(seconds):
    return days_and_nights(seconds) * (1 + 7 * (seconds / seconds[-1]) ** 2)


def newsletter(seconds):
    """Sent after 45% of the sale, it brings about a third of all visitors."""
    since = seconds / seconds[-1] - 0.45
    return days_and_nights(seconds) + 30 * (since > 0) * np.exp(-abs(since) / 0.02)


def gamma(shape, mean):
    return lambda rng, count: rng.gamma(shape, mean / shape, count)


def pareto_tailed(least, power):
    return lambda rng, count: least * (1 + rng.pareto(power, count))


def logistic(mean, scale):
    return lambda rng, count: rng.logistic(mean, scale, count)


def fans_and_others(rng, count):
    return np.where(rng.random(count) < 0.3, rng.gamma(9, 14, count), rng.gamma(7, 9, count))


@dataclass(frozen=True)
class Shop:
    """What really happens in a sale, and what its seller says of it."""

    name: str
    visitors: int
    stock: int
    conversion: float  # the share of visitors who want the item at all
    values: Callable  # what those would pay
    length_s: int
    pace: Callable  # the relative rate of arrivals, by seconds since the start
    pays_in_s: float  # the median; one in twenty takes five times as long
    habits: Habits = field(default_factory=Habits)
    terms: dict = field(default_factory=dict)
    usual_over_best: float | None = None  # None: off by chance

    def crowd(self, rng):
        count = rng.poisson(self.visitors)
        seconds = np.linspace(0, self.length_s, 20_001)
        arrived = np.append(0, self.pace(seconds)[1:].cumsum())
        times_s = np.sort(np.interp(rng.uniform(0, arrived[-1], count), arrived, seconds))
        values = np.maximum(0, self.values(rng, count)) * (rng.random(count) < self.conversion)
        return Buyers(times_s, values, self.pays_in_s * rng.lognormal(0, 1, count), self.habits.draw(rng, count))

    def best_price(self):
        """It takes a cart that is never paid to cost nothing, though that keeps its items for a while."""
        rng = np.random.default_rng(0)
        prices = np.unique(np.geomspace(*np.quantile(self.values(rng, 10_000), [0.02, 0.999]), 400).round(2))
        sold = np.zeros(len(prices))
        for crowd in (self.crowd(rng) for _ in range(CROWDS_TO_CHOOSE_ON)):
            in_time = crowd.waits_s < OFFER_TTL_S * (3 if self.habits.carts else 1)
            pays = (crowd.values > 0) & in_time & ~crowd.orders.abandons
            sold += np.minimum(self.stock, (crowd.values[pays] >= prices[:, None]) @ crowd.orders.quantities[pays])
        return float(prices[np.argmax(prices * sold)])

    def told(self, best_price, rng):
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
ONE_PRICE = {"price_interval": 4 * HOUR_S, "max_step": 0.15, "price_ending": "0.99"}
SHOPS = (
    Shop("rare buyers", 6_000, 35, 0.02, gamma(6, 180), 14 * DAY_S, weekends, 150),
    Shop("newsletter", 5_000, 70, 0.08, logistic(60, 11), 10 * DAY_S, newsletter, 120, CARTS),
    Shop("overstock", 4_000, 900, 0.12, gamma(4, 30), 21 * DAY_S, weekends, 90, MULTIPACKS),
    Shop("ticket launch", 4_000, 500, 0.3, fans_and_others, DAY_S, power_law_launch(240, 1.3), 100, TICKETS, LAUNCH),
    Shop("collectors", 3_000, 60, 0.15, pareto_tailed(70, 2.6), 3 * DAY_S, power_law_launch(900, 1), 60, CARTS, LAUNCH),
    Shop("slow ramp", 2_000, 110, 0.15, logistic(45, 8), 12 * DAY_S, slow_ramp, 180, MULTIPACKS, LAST_MINUTE),
    Shop("one public price", 5_000, 100, 0.06, gamma(8, 50), 14 * DAY_S, weekends, 120, terms=ONE_PRICE),
    Shop("usual price double", 3_000, 90, 0.1, gamma(5, 70), 7 * DAY_S, days_and_nights, 120, usual_over_best=2),
    Shop("usual price half", 3_000, 90, 0.1, logistic(80, 16), 7 * DAY_S, days_and_nights, 120, usual_over_best=0.5),
    Shop("launch told as steady", 3_000, 120, 0.15, gamma(6, 90), 2 * DAY_S, power_law_launch(600, 1.1), 90),
)


def shares(shop, runs, seed):
    """Of each policy, and then of the usual price."""
    best_price, totals = shop.best_price(), np.zeros(len(POLICIES) + 2)
    for run in range(runs):
        rng = np.random.default_rng([seed, SHOPS.index(shop), run])
        crowd, told = shop.crowd(rng), shop.told(best_price, rng)
        sales = [told | {"policy": policy, "seed": run} for policy in (*POLICIES, "fixed")]
        plain = {name: told[name] for name in ("stock", "ends_at", "offer_ttl")}
        sales.append(plain | {"policy": "fixed", "price": f"{best_price:.2f}"})
        totals += [sell(opening_terms(terms), crowd).revenue for terms in sales]
    return totals[:-1] / totals[-1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=40, help="sales in each shop")
    parser.add_argument("--seed", type=int, default=0)
    flags = parser.parse_args()

    def show(name, figures):
        print(f"| {name} | {' | '.join(f'{figure:.3f}' for figure in figures)} |", flush=True)

    print(f"| shop | {' | '.join(f'`{policy}`' for policy in POLICIES)} | the usual price |")
    print("|---" * (len(POLICIES) + 2) + "|")
    rows = []
    for shop in SHOPS:
        rows.append(shares(shop, flags.runs, flags.seed))
        show(shop.name, rows[-1])
    show("mean", np.mean(rows, axis=0))
    show("worst", np.min(rows, axis=0))


if __name__ == "__main__":
    main()
