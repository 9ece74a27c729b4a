"""How often the outlook's 90% intervals hold the truth, in the shops of `shops.py`.

Each crowd visits two sales with the same stock: one under a policy, and one at the usual price. The true gain is the
difference in their revenues. The outlook is read when half the visitors have come, and after the sale has closed.
"""

import argparse
import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from heapq import heappop, heappush
from statistics import mean, median
from typing import Any, NamedTuple

import numpy as np

from sellthrough import Pricer
from sellthrough.analysis.simulation.selling import Buyers
from sellthrough.outlook import SummaryWithOutlook
from sellthrough.outlook.figures import Amount, SellOut
from tests.benchmarks.shops import BUILT_IN, SHOPS

MOMENTS = ("halfway", "closed")
PRICE_RULES = ("price_interval", "max_step", "price_ending")


class Course(NamedTuple):
    """A sale's status at each of the `MOMENTS`, and when it sold out."""

    statuses: list[SummaryWithOutlook]
    sold_out_s: float


class Reading(NamedTuple):
    """One outlook against the truth. None stands for a figure that it could not tell."""

    shop: str
    policy: str
    moment: str
    holds_gain: bool | None
    holds_gain_so_far: bool | None
    holds_revenue: bool | None
    holds_sell_out: bool | None
    is_unclear: bool  # the gain's interval holds zero
    width: float | None  # of the gain's interval, over the final revenue


def run_sale(terms: Mapping[str, Any], crowd: Buyers) -> Course:
    """Visitors go on coming after the stock has gone, as they do in a shop."""
    orders, deciding_s, waits_s = crowd.orders, crowd.deciding_s, crowd.waits_s
    assert orders and deciding_s is not None and waits_s is not None
    pricer, statuses, sold_out_s = Pricer(**terms), [], math.inf
    steps: list[tuple[float, int, bool]] = []  # when, which visitor, and whether it is to pay

    def check_out_until(until_s: float) -> None:
        nonlocal sold_out_s
        while steps and steps[0][0] <= until_s:
            now, visitor, pays = heappop(steps)
            quantity = int(orders.quantities[visitor])
            if pays:
                pricer.buy(visitor, now, quantity=quantity)
                sold_out_s = math.inf if pricer.stock_remaining else min(sold_out_s, now)
            elif not orders.reserves[visitor] or (
                pricer.reserve(visitor, now, quantity=quantity).status == "reserved" and not orders.abandons[visitor]
            ):
                heappush(steps, (now + float(waits_s[visitor]), visitor, True))

    for visitor, (now, value) in enumerate(zip(crowd.times_s.tolist(), crowd.values.tolist(), strict=True)):
        check_out_until(now)
        if visitor == len(crowd.values) // 2:
            statuses.append(pricer.summary())
        if (price := pricer.offer(visitor, now).price) is not None and value >= price:
            heappush(steps, (now + float(deciding_s[visitor]), visitor, False))
    check_out_until(math.inf)
    pricer.close()
    pricer.offer("a day later", terms["ends_at"] + 86_400)  # which lets the last offers and carts expire
    return Course([*statuses, pricer.summary()], sold_out_s)


def holds(interval: Amount | None, truth: Decimal) -> bool | None:
    return None if interval is None else Decimal(interval["low"]) <= truth <= Decimal(interval["high"])


def holds_time(interval: SellOut | None, truth_s: float) -> bool | None:
    if interval is None:
        return None
    low, high = (
        datetime.fromisoformat(at).timestamp() if at else math.inf for at in (interval["low"], interval["high"])
    )
    return low <= truth_s <= high


def readings(name: str, runs: int, seed: int) -> Iterator[Reading]:
    shop = SHOPS[name]
    best_price = shop.best_price()
    for run in range(runs):
        rng = np.random.default_rng([seed, list(SHOPS).index(name), run])
        crowd, told = shop.crowd(rng), shop.told(best_price, rng)
        unruled = {term: value for term, value in told.items() if term not in PRICE_RULES}
        usual = [Decimal(status["revenue"]) for status in run_sale(unruled | {"policy": "fixed"}, crowd).statuses]
        for policy in BUILT_IN:
            course = run_sale(told | {"policy": policy, "seed": run}, crowd)
            final = Decimal(course.statuses[-1]["revenue"])
            for moment, status, usual_so_far in zip(MOMENTS, course.statuses, usual, strict=True):
                outlook = status["outlook"]
                gain, is_selling = outlook["gain"], status["status"] == "open" and status["stock_remaining"]
                yield Reading(
                    name,
                    policy,
                    moment,
                    holds(gain, final - usual[-1]),
                    holds(outlook["gain_so_far"], Decimal(status["revenue"]) - usual_so_far),
                    holds(outlook["final_revenue"], final) if is_selling else None,
                    holds_time(outlook["sell_out"], course.sold_out_s) if is_selling else None,
                    gain is not None and gain["verdict"] == "unclear",
                    float((Decimal(gain["high"]) - Decimal(gain["low"])) / final) if gain and final else None,
                )


def share(answers: Sequence[bool | None]) -> str:
    told = [answer for answer in answers if answer is not None]
    return f"{mean(told):.0%}" if told else "-"


def row(label: str, group: Sequence[Reading]) -> str:
    cells = [label]
    for moment in MOMENTS:
        read = [reading for reading in group if reading.moment == moment]
        widths = [reading.width for reading in read if reading.width is not None]
        cells += [
            share([reading.holds_gain for reading in read]),
            share([reading.holds_gain is None for reading in read]),
            share([reading.is_unclear for reading in read]),
            f"{median(widths):.0%}" if widths else "-",
        ]
    return f"| {' | '.join(cells)} |"


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20, help="sales in each shop, under each policy")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--shop", action="append", choices=SHOPS, help="only this one; may be repeated")
    flags = parser.parse_args(arguments)

    print("| |", *(f"{moment}: holds | no figure | unclear | width |" for moment in MOMENTS))
    print("|---" * (1 + 4 * len(MOMENTS)) + "|")
    everything: list[Reading] = []
    for name in flags.shop or SHOPS:
        in_shop = list(readings(name, flags.runs, flags.seed))
        everything += in_shop
        print(row(name, in_shop), flush=True)
    for policy in BUILT_IN:
        print(row(f"`{policy}`", [reading for reading in everything if reading.policy == policy]))
    print(row("all", everything))
    halfway = [reading for reading in everything if reading.moment == MOMENTS[0]]
    print(
        f"\nHalfway, the interval holds the gain so far in {share([it.holds_gain_so_far for it in halfway])} of sales, "
        f"the final revenue in {share([it.holds_revenue for it in halfway])} "
        f"and the sell-out time in {share([it.holds_sell_out for it in halfway])}."
    )


if __name__ == "__main__":
    main()
