"""Which prices are worth offering at all."""

from collections.abc import Sequence


def frontier(prices: Sequence[float], rates: Sequence[float]) -> list[int]:
    """Of falling prices, the places of those on the rising part of the concave hull of revenue against order rate."""
    hull: list[tuple[int, float, float]] = []
    for place, (price, rate) in enumerate(zip(prices, rates, strict=True)):
        revenue = price * rate
        if not price or (hull and (rate <= hull[-1][1] or revenue <= hull[-1][2])):
            continue
        while len(hull) > 1:
            (_, rate_0, revenue_0), (_, rate_1, revenue_1) = hull[-2:]
            if (revenue_1 - revenue_0) * (rate - rate_1) > (revenue - revenue_1) * (rate_1 - rate_0):
                break
            hull.pop()
        hull.append((place, rate, revenue))
    return [place for place, _, _ in hull]
