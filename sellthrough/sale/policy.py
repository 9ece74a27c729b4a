"""The interface between a sale and its policy. docs/policies.md shows how to add a policy."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Literal, TypeVar, cast

from sellthrough.sale.ledger import Ledger
from sellthrough.sale.remembered.offers import OfferState
from sellthrough.sale.terms import Term, Terms

T = TypeVar("T")
CartStep = Literal["opened", "paid", "dropped"]


@dataclass(frozen=True)
class SavedState(Generic[T]):
    """Something that a policy keeps in the sale's ledger, and so through restarts. It is stored under `name`."""

    name: str
    stored_type: type[T]  # anything that msgspec can encode

    def of(self, ledger: Ledger) -> T | None:
        return cast(T | None, getattr(ledger, self.name))

    def put(self, ledger: Ledger, value: T | None) -> None:
        setattr(ledger, self.name, value)


class Policy(ABC):
    """Chooses the prices of one sale. It needs a `name` and `choose_price`; the rest is optional.

    A policy is built anew whenever terms change or state is loaded, so whatever must survive goes into a
    `SavedState`. It never looks at the system's clock, and is never shown who the buyer is.
    """

    name: ClassVar[str]  # the value of the term `policy` that selects it
    own_terms: ClassVar[tuple[Term[Any], ...]] = ()
    saved_states: ClassVar[tuple[SavedState[Any], ...]] = ()
    learns: ClassVar[bool] = True  # if not, the seller sets each price, and price_interval and max_step do not apply
    needs_buyers: ClassVar[bool] = True  # whether a sale must give `buyers` or `ends_at`
    reads_clock: ClassVar[bool] = False  # whether the sale should keep `ledger.clock_ms` for it

    guards_against_haggling: ClassVar[bool] = False  # whether a buyer who asks again keeps the price, uncounted
    revision: ClassVar[int] = 1  # raise it when the same events would get other prices, so that replays know

    probability = 1.0  # with which the latest price was chosen

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger

    @classmethod
    def default_terms(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """Values for terms that the seller left out at `open`. Both are keyed by the attributes of `Terms`."""
        return {}

    @classmethod  # noqa: B027
    def check_terms(cls, terms: Terms) -> None:
        """Raise `InvalidInput` if this policy cannot sell on these terms."""

    @classmethod
    def oldest_revision_alike(cls, terms: Terms) -> int:
        """The first revision that chose the same prices as this one, on these terms."""
        return cls.revision

    @classmethod
    def possible_prices(cls, terms: Terms) -> tuple[int, ...]:
        """The only prices that it would offer on these terms, or nothing if it may choose any."""
        return terms.prices_in_bounds

    @abstractmethod
    def choose_price(self) -> int:
        """The next offer's price, in minor units.

        The sale moves it to the nearest that the seller's rules allow, and counts it in `ledger.tallies`.
        """

    def on_answer(self, offer: OfferState, wanted: bool, at_ms: int) -> None:  # noqa: B027
        """A buyer answered an offer. The price's tally already shows it."""

    def on_sale(self, offer: OfferState, orders: int, items: int) -> None:  # noqa: B027
        """An order was paid, or turned away as sold out. `orders` is -1 where its charge then failed."""

    def on_cart(self, offer: OfferState, step: CartStep, items: int) -> None:  # noqa: B027
        """A cart was opened, or came to an end. Renewals are not told."""

    def on_other_prices(self) -> None:  # noqa: B027
        """Offers were counted at prices that this object did not choose, as under `price_interval`."""

    def on_new_terms_or_forecast(self) -> None:  # noqa: B027
        """The terms or the forecast of buyers changed."""

    def before_update(self, terms: Terms) -> None:  # noqa: B027
        """The sale is about to take these terms, and to replace this object."""
