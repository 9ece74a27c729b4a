"""Everything one sale has counted. With its remembered offers, this is the sale's whole state."""

from typing import Literal

import msgspec
from msgspec.structs import replace

from sellthrough.sale.events import Result
from sellthrough.sale.stock import Stock
from sellthrough.sale.terms import Terms

SaleStatus = Literal["open", "paused", "closed"]


class Tally(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """How many offers were made at one price, and how many were taken. Those that teach nothing are left out."""

    offers: int = 0  # counted when made: buyers pay early, and those who will not pay never say so
    taken: int = 0  # reserved, bought or found sold out, which still shows demand


class EarlierSale(msgspec.Struct, forbid_unknown_fields=True):
    """What is kept of a product's earlier sale while its orders can still be cancelled."""

    terms: Terms
    sale: int
    closed_ms: int | None
    keep_until_ms: int
    sold: int
    charged: int
    refunded: int


class ForgottenSale(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """All that is kept of a product whose last sale has been forgotten."""

    sale: int
    reopens_from_ms: int


class SavedState(msgspec.Struct, array_like=True, forbid_unknown_fields=True):
    """What one of a policy's slots holds. A worker that never opens it stores it again as it was."""

    version: int
    value: msgspec.Raw  # as loaded. Once the slot is opened, the object itself, which encodes the same way

    def __eq__(self, other: object) -> bool:
        """Whether or not either has been opened."""
        own, others = msgspec.json.decode(msgspec.json.encode([self, other]))
        return bool(own == others)


class Ledger(msgspec.Struct, tag_field="format", tag=3, omit_defaults=True, forbid_unknown_fields=True):
    """A sale's terms, status and counts. Money is in minor units. Repeated events are not counted."""

    terms: Terms
    # 1 for a product's first sale, 2 for the next. Stored so that release 0.2 refuses the row, not misreads it.
    sale: int = msgspec.field(name="number")
    opened_ms: int
    stock: Stock
    status: SaleStatus = "open"
    keep_until_ms: int = 0  # no offer from before the last command matters after this
    open_offers: int = 0
    charged: int = 0
    refunded: int = 0
    last_price: int | None = None
    tallies: dict[int, Tally] = msgspec.field(default_factory=dict)
    offers: dict[str, int] = msgspec.field(default_factory=dict)  # by status
    results: dict[str, int] = msgspec.field(default_factory=dict)  # of purchase events, by status
    commands: list[Result] = msgspec.field(default_factory=list)  # the latest answers to commands with an id
    seen: int = 0  # arrivals, without reloads and those that teach nothing
    clock_ms: int = 0  # the latest sound arrival timestamp; kept only where the policy or `ends_at` needs it
    carts: int = 0
    carts_expired: int = 0
    returned: int = 0  # items that came back from earlier sales, and were added to the stock
    closed_ms: int | None = None
    earlier_sales: list[EarlierSale] = msgspec.field(default_factory=list)
    priced_ms: int | None = None  # when the public price was last chosen
    commands_until_ms: list[int] = msgspec.field(default_factory=list)  # how long the last of `commands` must be kept
    command_digests: list[int] = msgspec.field(default_factory=list)  # of what the last of `commands` asked
    preview_price: int | None = None  # shown until an offer is counted, where there is no last price to show
    status_before_end: SaleStatus = "open"  # to go back to if `ends_at` is put off; closed once the seller has closed
    commands_from_ms: int | None = None  # a command stamped earlier was meant for an earlier sale of the product
    close_sent_ms: int | None = None  # the timestamp of the seller's `close`
    policy_error: str | None = None  # why the policy is set aside, until the next `update` or `resume`
    saved: dict[str, SavedState] = msgspec.field(default_factory=dict)  # by the name of a policy's slot

    @classmethod
    def opening(cls, terms: Terms, opened_ms: int = 0) -> "Ledger":
        """Of a product's first sale."""
        return cls(terms, 1, opened_ms, Stock(terms.stock))

    @property
    def can_be_postponed(self) -> bool:
        """Whether it was closed by its `ends_at` alone, so that a later one lets it go on."""
        has_ended = self.status == "closed" and self.closed_ms == self.terms.ends_at_ms
        return has_ended and self.status_before_end != "closed"

    @property
    def reopens_from_ms(self) -> int:
        """Of a closed sale: an `open` that is stamped earlier is an old one, delivered again."""
        return (self.closed_ms or 0) if self.close_sent_ms is None else self.close_sent_ms

    def figures_of(self, sale: int | None) -> "Ledger | EarlierSale | None":
        """This sale's or an earlier one's, by its number."""
        return self if sale == self.sale else next((past for past in self.earlier_sales if past.sale == sale), None)

    def sales_with_refunds_due(self, now_ms: int) -> list[EarlierSale]:
        """What the product's next sale has to keep of this one and those before."""
        terms = replace(self.terms, prices=None, prior=None)  # they can be long, and no refund needs them
        own = EarlierSale(terms, self.sale, self.closed_ms, self.keep_until_ms, self.sold, self.charged, self.refunded)
        return [sale for sale in (*self.earlier_sales, own) if sale.charged and sale.keep_until_ms >= now_ms]

    def set_terms(self, terms: Terms) -> None:
        self.terms = terms
        self.stock.set_total(terms.stock)

    def close_offer(self) -> None:
        """An offer stops being open: it was answered, or it lapsed."""
        self.open_offers -= 1
        if self.terms.hold:
            self.stock.release_from_offer()

    @property
    def sold(self) -> int:
        return self.stock.sold

    @property
    def reserved(self) -> int:
        return self.stock.in_carts

    @property
    def remaining(self) -> int:
        return self.stock.total - self.stock.sold

    @property
    def held(self) -> int:
        """Items kept for buyers: by carts and, with `hold`, by open offers."""
        return self.stock.in_carts + self.stock.in_offers

    @property
    def revenue(self) -> int:
        return self.charged - self.refunded
