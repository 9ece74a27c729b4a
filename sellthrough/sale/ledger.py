"""Everything one sale has counted. With its remembered offers, this is the sale's whole state."""

from typing import Literal

import msgspec

from sellthrough.sale.events import Result
from sellthrough.sale.terms import Terms

SaleStatus = Literal["open", "paused", "closed"]


class Tally(msgspec.Struct, array_like=True, gc=False):
    """How many offers were made at one price, how many of them sold, and how many are still open."""

    offers: int = 0  # counted when made: buyers pay early, and those who will not pay never say so
    sales: int = 0  # includes purchases refused as sold out, which still show demand
    open: int = 0


class Ledger(msgspec.Struct):
    """A sale's terms, status and counts. Money is in minor units. Repeated events are not counted."""

    terms: Terms
    sale: int  # 1 for a product's first sale, 2 for the next
    opened_ms: int
    status: SaleStatus = "open"
    keep_until_ms: int = 0  # no offer from before the last command matters after this
    sold: int = 0  # confirmed less cancelled
    open_offers: int = 0
    charged: int = 0
    refunded: int = 0
    last_price: int | None = None
    tallies: dict[int, Tally] = msgspec.field(default_factory=dict)
    offers: dict[str, int] = msgspec.field(default_factory=dict)  # by status
    results: dict[str, int] = msgspec.field(default_factory=dict)  # of purchase events, by status
    commands: list[Result] = msgspec.field(default_factory=list)  # the latest answers to commands with an id
    seen: int = 0  # arrivals, without reloads
    clock_ms: int = 0  # the latest sound arrival timestamp; kept only where the policy or `ends_at` needs it
    marks: list[tuple[int, int]] = msgspec.field(default_factory=list)  # earlier (clock_ms, seen), for the forecast
    forecast: int | None = None  # buyers in all, as of the last mark

    def tally_at(self, price: int) -> Tally:
        """The price's tally, which is begun if this is its first offer."""
        tally = self.tallies.get(price)
        if tally is None:
            tally = self.tallies[price] = Tally()
        return tally

    @property
    def remaining(self) -> int:
        return self.terms.stock - self.sold

    @property
    def held(self) -> int:
        return self.open_offers if self.terms.hold else 0

    @property
    def revenue(self) -> int:
        return self.charged - self.refunded
