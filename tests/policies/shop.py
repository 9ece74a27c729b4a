"""A small shop for tests: seeded visitors come to a `Pricer`, and those who will not buy say nothing."""

import heapq
import math
import random

from sellthrough import Pricer

HOUR, DAY = 3_600, 86_400
LEARNERS = ["adaptive", "capped-ucb"]


def visitors(times, reach=1.0, median=100, seed=0):
    """(time, value) pairs. A share `reach` of them wants the item at all."""
    rng = random.Random(seed)
    return [(at, rng.lognormvariate(math.log(median), 0.3) * (rng.random() < reach)) for at in sorted(times)]


def evenly(count, seconds):
    return [seconds * number / count for number in range(count)]


def launch(count, fades_in_s, seconds, seed=0):
    rng = random.Random(seed)
    return [min(seconds - 1, rng.expovariate(1 / fades_in_s)) for _ in range(count)]


def sell(pricer, crowd, pays_after_s=30):
    """Returns the (time, price) of each offer. A visitor whose value is infinite has a card that fails."""
    due, shown = [], []
    for number, (at, value) in enumerate([*crowd, (math.inf, 0)]):
        while due and due[0][0] <= at:
            now, whose, action = heapq.heappop(due)
            getattr(pricer, action)(whose, now=now)
        if at < math.inf and (price := pricer.offer(number, now=at).price):
            shown.append((at, price))
            if value >= price:
                heapq.heappush(due, (at + pays_after_s, number, "buy"))
            if value == math.inf:
                heapq.heappush(due, (at + pays_after_s + 20, number, "cancel"))
    return shown


def revenue(crowd, pays_after_s=30, **terms):
    pricer = Pricer(**terms)
    sell(pricer, crowd, pays_after_s)
    return float(pricer.revenue)


def best_fixed_revenue(crowd, stock):
    """With hindsight."""
    values = sorted((value for _, value in crowd), reverse=True)[:stock]
    return max(value * (place + 1) for place, value in enumerate(values))
