"""A small shop whose demand is known: a visitor a second, of whom one in five would pay something around 50."""

import random
from decimal import Decimal
from statistics import NormalDist

from sellthrough import Pricer

VISITORS, WANTING, VALUES = 1_500, 0.2, NormalDist(50, 14)
TERMS = {"stock": 120, "buyers": VISITORS, "usual_price": 45, "offer_ttl": 5}


def order_rate(price):
    return WANTING * (1 - VALUES.cdf(float(price)))


def visit(pricer, visitors=range(VISITORS), seed=0, items=1, abandon=0.0):
    """Returns the prices offered. With `abandon`, buyers fill a cart first, and that share of them never pays."""
    prices = []
    for visitor in visitors:
        rng = random.Random(f"{seed} {visitor}")
        value = rng.gauss(VALUES.mean, VALUES.stdev) * (rng.random() < WANTING)
        prices.append(price := pricer.offer(visitor, now=visitor).price)
        if price and value >= price:
            if abandon:
                pricer.reserve(visitor, quantity=items)
            if rng.random() >= abandon:
                pricer.buy(visitor, quantity=items)
    return prices


def finished(terms, **habits):
    pricer = Pricer(**TERMS | terms)
    visit(pricer, **habits)
    pricer.close()
    pricer.offer("late", now=10 * VISITORS)
    return pricer


def holds(interval, truth):
    return Decimal(str(interval["low"])) <= truth <= Decimal(str(interval["high"]))
