"""The terms of a sale, each declared once. `reading` reads and checks them.

To add one, declare it in `Terms`, run `make generate`, and write its rule and a test.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from math import gcd
from types import MappingProxyType
from typing import Annotated

import msgspec

from sellthrough.sale.money import minor_per_major
from sellthrough.sale.terms import kinds
from sellthrough.sale.terms.declaration import OWN_POLICY, Group, Term
from sellthrough.sale.terms.policy_options import OPTIONS, Option, OptionPairs
from sellthrough.sale.terms.price_grid import PriceGrid
from sellthrough.sale.terms.prior import PRIOR, PriorCounts

DEFAULT_POLICY = "capped-ucb"
DEFAULT_MAX_QUANTITY = 10
DEFAULT_REPEAT_WINDOW_MS = 600_000
DEFAULT_CANCEL_WINDOW_MS = 30 * 86_400_000


class Terms(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """Money is in minor units, and times are in milliseconds. A default is not stored, so none may ever change."""

    # fmt: off
    stock: Annotated[int, Term(
        4, "Stock", kinds.whole_number(0), Group.SALE,
        "Items for sale in all, with those already sold. No more are ever sold.",
    )]
    usual_price: Annotated[int | None, Term(
        23, "Usual price", kinds.PRICE, Group.SALE, "What you would charge otherwise. Prices start near it.",
        see="pricing.md#say-what-you-know",
    )] = None
    currency: Annotated[str, Term(
        10, "Currency", kinds.CURRENCY, Group.SALE, "An ISO 4217 code, such as EUR or JPY.",
        default="USD", fixed_at_open=True,
    )] = "USD"
    buyers: Annotated[int | None, Term(
        5, "Visitors expected", kinds.whole_number(1), Group.SALE,
        "All who will see a price, whether or not they buy. A guess will do: if more come, they get offers too.",
    )]
    ends_at_ms: Annotated[int | None, Term(
        6, "End", kinds.MOMENT, Group.SALE, "When the sale closes. A policy that learns needs this, `buyers` or both.",
    )] = None
    traffic: Annotated[str, Term(
        24, "Traffic", kinds.one_of("steady", "launch", "last-minute"), Group.SALE,
        "When you expect most visitors: steady, launch or last-minute.", default="steady",
    )] = "steady"
    min_price: Annotated[int, Term(
        8, "Lowest price", kinds.LOWER_BOUND, Group.SALE, "No offer is lower.", default="half of `usual_price`",
    )] = 1
    max_price: Annotated[int, Term(
        7, "Highest price", kinds.UPPER_BOUND, Group.SALE, "No offer is higher.", default="twice `usual_price`",
    )]
    policy: Annotated[str, Term(
        13, "Policy", kinds.POLICY, Group.PRICES, "Choose fixed to stop learning and charge one price.",
        default=DEFAULT_POLICY, see="policies.md",
    )] = DEFAULT_POLICY
    price: Annotated[int | None, Term(
        32, "Fixed price", kinds.PRICE, Group.PRICES,
        "The price of the policy fixed, even if it is not among `prices`.",
        default="`usual_price`, else the highest allowed", only_with="fixed",
    )] = None
    price_ending: Annotated[int | None, Term(
        27, "Price ending", kinds.PRICE_OR_ZERO, Group.PRICES,
        "With 0.99, prices are such as 18.99 and 19.99. With 99, they are 99.00, 199.00 and so on.",
    )] = None
    price_step: Annotated[int | None, Term(
        22, "Price step", kinds.PRICE, Group.PRICES, "Every price is a multiple of this, such as 0.05 or 5.",
    )] = None
    prices: Annotated[tuple[int, ...] | None, Term(
        9, "Only these prices", kinds.PRICE_LIST, Group.PRICES, "The only prices to offer.",
    )] = None
    price_interval_ms: Annotated[int | None, Term(
        25, "One public price for", kinds.DURATION, Group.PRICES,
        "Everyone sees one price, which stays at least this long.", see="pricing.md#rules-for-prices",
    )] = None
    max_step: Annotated[float | None, Term(
        26, "Largest change", kinds.real_number(0.001, 1), Group.PRICES,
        "A share of the price: with 0.15, one change is at most 15%.",
    )] = None
    unsold_value: Annotated[int | None, Term(
        28, "Worth if unsold", kinds.PRICE_OR_ZERO, Group.PRICES,
        "What an item left at the end is worth. Nothing is sold for less.", default="0",
    )] = None
    starts_at_ms: Annotated[int | None, Term(
        17, "Start", kinds.MOMENT, Group.ORDERS, "No prices are given before this.", default="at once",
    )] = None
    offer_ttl_ms: Annotated[int, Term(
        11, "Offer lasts", kinds.DURATION, Group.ORDERS, "How long a visitor keeps a price.", default="5m",
    )] = 300_000
    hold: Annotated[bool, Term(
        12, "Hold an item for each offer", kinds.FLAG, Group.ORDERS,
        "Each open offer keeps an item, so buying one in time never finds it sold out.", fixed_at_open=True,
    )] = False
    cart_ttl_ms: Annotated[int | None, Term(
        18, "Cart lasts", kinds.DURATION, Group.ORDERS, "How long a cart keeps its items and its price.",
        default="`offer_ttl`", in_force="cart_lasts_ms",
    )] = None
    max_cart_time_ms: Annotated[int | None, Term(
        19, "Cart lasts at most", kinds.DURATION, Group.ORDERS, "The longest that renewals can keep a cart.",
        default="3 × `cart_ttl`", in_force="longest_cart_ms",
    )] = None
    max_quantity: Annotated[int, Term(
        20, "Items in one order", kinds.whole_number(1), Group.ORDERS, "The most items that one order may have.",
        default="10",
    )] = DEFAULT_MAX_QUANTITY
    max_per_buyer: Annotated[int | None, Term(
        21, "Items for one buyer", kinds.whole_number(1), Group.ORDERS,
        "The most items that one buyer id may have reserved or bought, less those cancelled.", default="no limit",
    )] = None
    cancel_window_ms: Annotated[int, Term(
        16, "Refunds for", kinds.DURATION, Group.ORDERS, "How long an order can be cancelled. It can only be raised.",
        default="30 days from the sale's end", in_force="cancel_window_ms",
    )] = DEFAULT_CANCEL_WINDOW_MS
    repeat_window_ms: Annotated[int, Term(
        15, "Repeats recognised for", kinds.DURATION, Group.SPECIALISTS,
        "How long after an offer expires a repeat is recognised.", default="10m", fixed_at_open=True,
    )] = DEFAULT_REPEAT_WINDOW_MS
    delta: Annotated[float | None, Term(
        30, "Ladder step", kinds.real_number(0.005, 0.999), Group.SPECIALISTS,
        "For the CappedUCB policies: the share between two prices that they try.", see="policies.md#cappeducb",
    )] = None
    alpha: Annotated[float | None, Term(
        31, "Optimism", kinds.real_number(0, 1_000), Group.SPECIALISTS,
        "For the CappedUCB policies: higher tries doubtful prices for longer.",
    )] = None
    seed: Annotated[int, Term(
        14, "Seed", kinds.whole_number(0, 2**63 - 1), Group.SPECIALISTS, "For a policy's random choices.", default="0",
    )] = 0
    prior: Annotated[PriorCounts | None, Term(
        29, "Earlier counts", PRIOR, Group.SPECIALISTS,
        "The list of prices in an earlier sale's status, to start from.", fixed_at_open=True, only_with="adaptive",
    )] = None
    policy_options_pairs: Annotated[OptionPairs | None, Term(
        34, "Policy options", OPTIONS, Group.SPECIALISTS, "Settings for a policy of your own.",
        only_with=OWN_POLICY, see="#policy-options",
    )] = None
    # fmt: on
    cancel_window_from_end: bool = True  # true unless the seller gave a window at `open`

    @property
    def policy_options(self) -> Mapping[str, Option]:
        return MappingProxyType(dict(self.policy_options_pairs or ()))

    @property
    def is_fixed(self) -> bool:
        """Whether the seller sets the price, so that `price_interval` and `max_step` do not apply."""
        return self.policy == "fixed"

    @property
    def floor(self) -> int:
        """No price is below this."""
        return max(self.min_price, self.unsold_value) if self.unsold_value else self.min_price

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
        if not (prices := self.prices):
            return ()
        return prices[bisect_left(prices, self.floor) : bisect_right(prices, self.max_price)]
