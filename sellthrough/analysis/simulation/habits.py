"""How simulated buyers check out: with or without a cart, and for how many items."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sellthrough.errors import InvalidInput
from sellthrough.sale import fields


@dataclass(frozen=True)
class Orders:
    """For each buyer, what they do if the price suits them."""

    quantities: NDArray[np.int64]
    reserves: NDArray[np.bool_]
    abandons: NDArray[np.bool_]  # leaves the cart to expire


@dataclass(frozen=True)
class Habits:
    """A crowd's way of checking out. None of it depends on what a buyer would pay."""

    carts: bool = False
    abandon: float = 0  # the share of carts that are never paid
    order_sizes: tuple[float, ...] = (1.0,)  # the shares of orders for 1, 2, 3… items

    @classmethod
    def read(cls, carts: bool, abandon: str | None, order_sizes: str | None) -> "Habits":
        """From the flags. The sizes are weights, so percentages and counts serve as well as shares."""
        share = 0 if abandon is None else fields.real("--abandon", abandon, 0, 1)
        if share and not carts:
            raise InvalidInput("--abandon is a share of carts, and needs --carts")
        texts = ["1"] if order_sizes is None else order_sizes.split(",")
        weights = [fields.real("each of --order-sizes", text, 0, 10**12) for text in texts]
        if not any(weights):
            raise InvalidInput("--order-sizes needs a share above 0")
        return cls(carts, share, tuple(weight / sum(weights) for weight in weights))

    @property
    def all_pay_for_one(self) -> bool:
        """Whether each buyer whom the price suits pays for one item, as the exact benchmarks assume."""
        return not self.abandon and self.order_sizes[0] == 1

    @property
    def items_paid_for(self) -> float:
        """The mean, for a buyer whom the price suits."""
        return (1 - self.abandon) * sum(size * share for size, share in enumerate(self.order_sizes, 1))

    def draw(self, rng: np.random.Generator, count: int) -> Orders:
        quantities = 1 + rng.choice(len(self.order_sizes), count, p=self.order_sizes)
        return Orders(quantities, np.full(count, self.carts), rng.random(count) < self.abandon)
