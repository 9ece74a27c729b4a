"""The terms of a sale, once they have been read and checked. `reading` does that."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from functools import cached_property
from math import gcd
from typing import Generic, TypeVar, cast

import msgspec

from sellthrough.sale.money import minor_per_major
from sellthrough.sale.terms.kinds import DURATION, MOMENT, Kind
from sellthrough.sale.terms.price_grid import PriceGrid
from sellthrough.sale.terms.prior import PriorCounts

T = TypeVar("T")
DEFAULT_POLICY = "capped-ucb"
DEFAULT_MAX_QUANTITY = 10
DEFAULT_REPEAT_WINDOW_MS = 600_000
DEFAULT_CANCEL_WINDOW_MS = 30 * 86_400_000


class Terms(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """Money is in minor units, and times are in milliseconds. A default is not stored, so none may ever change."""

    stock: int
    buyers: int | None
    max_price: int
    min_price: int = 1
    prices: tuple[int, ...] | None = None
    currency: str = "USD"
    offer_ttl_ms: int = 300_000
    hold: bool = False
    policy: str = DEFAULT_POLICY
    seed: int = 0
    repeat_window_ms: int = DEFAULT_REPEAT_WINDOW_MS
    cancel_window_ms: int = DEFAULT_CANCEL_WINDOW_MS
    ends_at_ms: int | None = None
    starts_at_ms: int | None = None
    cancel_window_from_end: bool = True  # true unless the seller gave a window at `open`
    cart_ttl_ms: int | None = None
    max_cart_time_ms: int | None = None
    max_quantity: int = DEFAULT_MAX_QUANTITY
    max_per_buyer: int | None = None
    price_step: int | None = None
    usual_price: int | None = None
    traffic: str = "steady"
    price_interval_ms: int | None = None
    max_step: float | None = None
    price_ending: int | None = None
    unsold_value: int | None = None
    prior: PriorCounts | None = None
    delta: float | None = None
    alpha: float | None = None
    price: int | None = None

    @property
    def is_fixed(self) -> bool:
        """Whether the seller sets the price, so that `price_interval` and `max_step` do not apply."""
        return self.policy == "fixed"

    @property
    def floor(self) -> int:
        """No price is below this."""
        return max(self.min_price, self.unsold_value or 0)

    @property
    def ending_repeats_every(self) -> int:
        """One major unit for an ending such as 0.99, and ten for 9.99."""
        return max(minor_per_major(self.currency), int(10 ** len(str(self.price_ending))) if self.price_ending else 1)

    @property
    def cart_lasts_ms(self) -> int:
        return self.cart_ttl_ms or self.offer_ttl_ms

    @property
    def longest_cart_ms(self) -> int:
        return self.max_cart_time_ms or 3 * self.cart_lasts_ms

    @property
    def offer_matters_for_ms(self) -> int:
        """From when an offer is made until both its windows have passed, if it never has a cart."""
        return self.offer_ttl_ms + max(self.repeat_window_ms, self.cancel_window_ms)

    @property
    def price_grid(self) -> PriceGrid:
        if self.price_ending is None:
            return PriceGrid.within(self.floor, self.max_price, self.price_step or 1)
        # The multiples of the step that have the ending, by the Chinese remainder theorem.
        step, every = self.price_step or 1, self.ending_repeats_every
        common = gcd(step, every)
        first = step * (self.price_ending // common * pow(step // common, -1, every // common))
        return PriceGrid.within(self.floor, self.max_price, step * every // common, first)

    @property
    def usual_price_on_grid(self) -> int | None:
        """The usual price, as near as `price_step` and `price_ending` allow. The seller's own prices do not move it."""
        return self.price_grid.nearest(self.usual_price) if self.usual_price and not self.prices else self.usual_price

    @property
    def prices_in_bounds(self) -> tuple[int, ...]:
        """Narrowed bounds may leave part of the seller's own ladder out."""
        prices = self.prices or ()
        return prices[bisect_left(prices, self.floor) : bisect_right(prices, self.max_price)]


@dataclass(frozen=True)
class Term(Generic[T]):
    """The definition of one term. Its flag and its part of the commands' schema are made from this."""

    name: str
    kind: Kind[T]
    help: str
    fixed_at_open: bool = False
    only_with: str | None = None  # a policy; under any other the term is refused

    @cached_property
    def attribute(self) -> str:
        """Its name in `Terms`, and so in storage."""
        return f"{self.name}_ms" if self.kind in (DURATION, MOMENT) else self.name

    def of(self, terms: Terms) -> T | None:
        """Its value in a sale, or None if the seller left it out."""
        return cast(T | None, getattr(terms, self.attribute, None))
