"""Which two prices to mix, and for how long."""

from collections.abc import Sequence

from sellthrough.policies.frontier import frontier

OPTIMISM = 0.69  # standard deviations, with 50 items and all buyers to come


def best_mix(
    prices: Sequence[int], means: list[float], spreads: list[float], stock: float, buyers: float, share_left: float
) -> tuple[int, int, float]:
    """The cells of a higher and a lower price, and the chance of the lower.

    Hopeful rates choose the prices, so that doubtful ones get tried. Nearly plain rates set the pace.
    """
    optimism = OPTIMISM * ((stock + 1) / 50) ** 0.14 * share_left**0.3  # learning pays while there is time to use it
    hopeful = [min(1, mean + min(optimism, 3) * spread) for mean, spread in zip(means, spreads, strict=True)]
    # An unsold item loses its whole price and an early sell-out only a little, so aim slightly past the stock.
    target = (stock + 0.7) / buyers
    high, high_rate = None, 0.0
    for cell in frontier(prices, hopeful):
        rate = means[cell] + 0.37 * (hopeful[cell] - means[cell])
        if rate >= target:
            return (cell, cell, 1.0) if high is None else (high, cell, (target - high_rate) / (rate - high_rate))
        high, high_rate = cell, rate
    assert high is not None
    return high, high, 1.0


def offers_until_next_plan(seen: int, buyers_left: float) -> int:
    """Often at first, when each answer is news, and at the end, when the pace decides; some 50 to 80 plans a sale."""
    in_all = seen + buyers_left
    return int(
        max(1, min(max(min(256, in_all / 1_000 + 1), seen / 4), in_all / 40, max(buyers_left / 5, in_all / 1_000)))
    )
