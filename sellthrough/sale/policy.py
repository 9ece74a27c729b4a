"""The interface between a sale and its policy, and finding a policy by its name. docs/policies.md shows its use."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from operator import attrgetter
from pkgutil import resolve_name
from types import MappingProxyType
from typing import Any, ClassVar, Generic, Literal, TypeVar, cast

import msgspec

from sellthrough.errors import InvalidInput, SellthroughError, brief, shown
from sellthrough.sale.ledger import Ledger, SavedState, Tally
from sellthrough.sale.terms import Terms

T = TypeVar("T")
ENTRY_POINTS = "sellthrough.policies"
BUILT_IN = {
    "adaptive": "sellthrough.policies.adaptive:Adaptive",
    "capped-ucb": "sellthrough.policies.capped_ucb:CappedUCB",
    "capped-ucb-paper": "sellthrough.policies.capped_ucb:PaperCappedUCB",
    "fixed": "sellthrough.policies.fixed:Fixed",
}


def _from_ledger(path: str) -> Any:
    return property(attrgetter(f"_SaleView__ledger.{path}"))


class SaleView:
    """A sale as its policy sees it: always up to date, read-only, and with no word of who the buyers are.

    Each of the sale's `terms` can be read here too, such as `sale.usual_price`. Money is in minor units.
    """

    __slots__ = ("__ledger",)

    terms: Terms = _from_ledger("terms")
    sold: int = _from_ledger("stock.sold")
    stock_remaining: int = _from_ledger("remaining")  # with the items in carts
    reserved: int = _from_ledger("stock.in_carts")
    carts: int = _from_ledger("carts")
    buyers_seen: int = _from_ledger("seen")  # with the one who is to get a price now
    last_price: int | None = _from_ledger("last_price")
    now_ms: int = _from_ledger("clock_ms")  # the timestamp of the latest visitor

    def __init__(self, ledger: Ledger) -> None:
        self.__ledger = ledger

    @property
    def tallies(self) -> Mapping[int, Tally]:
        """By price."""
        return MappingProxyType(self.__ledger.tallies)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(self.terms, name):
            raise AttributeError(f"a sale has no {name}")
        return getattr(self.terms, name)


# taken: it was first reserved, bought or found sold out. refused: its first answer was any other.
# ordered: it was paid, or found sold out. order_failed: that order was cancelled at once, as after a failed charge.
NewsKind = Literal["taken", "refused", "ordered", "order_failed", "cart_opened", "cart_paid", "cart_dropped"]


class OfferNews(msgspec.Struct, frozen=True, gc=False):
    """What has become of an offer that was counted. The sale's figures may not show all of it yet."""

    kind: NewsKind
    price: int
    asked_ms: int | None  # the sale's `now_ms` when the offer was made
    items: int = 0  # of an order or a cart
    answered_ms: int = 0  # this and the next go with `taken` and `refused`
    is_first_answer: bool = False


@dataclass(frozen=True)
class Slot(Generic[T]):
    """A named place in a sale's ledger for something that policies keep. Those that list one slot share it."""

    name: str
    type: type[T]  # anything that msgspec can encode. A field that is added needs a default, or else a new version
    version: int = 1

    def open(self, saved: dict[str, SavedState]) -> T | None:
        """What it holds. Changes to that are saved with the ledger."""
        if (state := saved.get(self.name)) is None:
            return None
        if isinstance(state.value, msgspec.Raw):
            state.value = cast(Any, self.copy_from(saved))
        return cast(T, state.value)

    def copy_from(self, saved: dict[str, SavedState]) -> T | None:
        if (state := saved.get(self.name)) is None:
            return None
        if state.version != self.version:
            raise SellthroughError(f"the saved {self.name} has version {state.version}, and not {self.version}")
        return msgspec.json.decode(msgspec.json.encode(state.value), type=self.type)

    def put(self, saved: dict[str, SavedState], value: T) -> T:
        saved[self.name] = SavedState(self.version, cast(Any, value))
        return value


class Policy:
    """Chooses the prices of one sale. It needs a `name` and `choose_price`; the rest is optional.

    The object is made anew after each restart and change of terms, so whatever must last goes into `state`. The same
    events must always give the same prices: no system clock, and no chance but from the term `seed`.
    """

    name: ClassVar[str]  # the value of the term `policy` that selects it
    revision: ClassVar[int] = 1  # raise it when the same events would get other prices, so that replays know
    needs_buyers: ClassVar[bool] = False  # whether a sale must give `buyers` or `ends_at`
    state_type: ClassVar[Any] = dict  # or a dataclass whose fields all have defaults
    state_version: ClassVar[int] = 1

    state: Any  # a `state_type`, saved as JSON after each call
    probability = 1.0  # with which the latest price was chosen

    # For the built-in policies alone, which keep their state in slots, and hand some of it on to each other.
    slots: ClassVar[tuple[Slot[Any], ...]] = ()
    saved: dict[str, SavedState]
    reads_clock: ClassVar[bool] = True  # if not, `now_ms` moves only in a sale with `ends_at`
    guards_against_haggling: ClassVar[bool] = True  # whether a buyer who asks again keeps the price, uncounted

    def choose_price(self, sale: SaleView) -> int:
        """The next offer's price, within the bounds. The sale moves it to the nearest that its other rules allow."""
        raise NotImplementedError("a policy needs a method choose_price(self, sale)")

    def start(self, sale: SaleView, terms_before: Terms | None) -> None:
        """Called before all else, with `terms_before` if the terms have just changed.

        It is called again whenever offers were counted at prices that the policy did not choose, so keep it cheap.
        """

    def on_visit(self, sale: SaleView) -> None:
        """In a sale with `ends_at`, for forecasts: a visitor has come, who may or may not get a new price."""

    def on_offer(self, sale: SaleView, news: OfferNews) -> None:
        """A buyer has done something with an offer."""

    @classmethod
    def check_terms(cls, terms: Terms) -> None:
        """Raise `ValueError` if this policy cannot sell on these terms. The command is then refused."""

    @classmethod
    def upgrade_state(cls, version: int, state: Any) -> Any:
        """The plain JSON of a state that was saved under an earlier `state_version`, as it would be saved now."""
        raise ValueError(f"its state has version {version}, and it has no upgrade_state")


@cache
def _installed() -> dict[str, list[str]]:
    """Where each name's class is. Looking takes a while, so it is done only for a name that is not built in."""
    from importlib.metadata import entry_points

    places: dict[str, set[str]] = {}
    for entry in entry_points(group=ENTRY_POINTS):
        places.setdefault(entry.name, set()).add(entry.value)
    return {name: sorted(places[name]) for name in sorted(places)}


class Policies:
    """One's own classes, the built-in policies, and those that packages offer. Each is loaded when first named."""

    def __init__(self) -> None:
        self._loaded: dict[str, type[Policy]] = {}
        self.revisions: dict[str, int] = {}  # of those that are loaded

    def add_own(self, policy: object) -> str:
        """Returns its name."""
        name = getattr(policy, "name", "")
        if name in BUILT_IN and policy is not self.named(name):
            raise InvalidInput(f"{name} is the name of a built-in policy; give yours another")
        self._add(policy, name)
        return name

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*BUILT_IN, *_installed(), *self._loaded]))

    def named(self, name: str) -> type[Policy]:
        if name not in self._loaded:
            places = [BUILT_IN[name]] if name in BUILT_IN else _installed().get(name)
            if not places:
                raise InvalidInput(f"policy must be one of {', '.join(self)}, not {shown(name)}")
            if len(places) > 1:
                raise InvalidInput(f"two packages offer the policy {name}: {' and '.join(places)}")
            try:
                policy = resolve_name(places[0])
            except (Exception, SystemExit) as error:
                raise InvalidInput(f"the policy {name} cannot be loaded from {places[0]}: {brief(error)}") from None
            self._add(policy, name)
        return self._loaded[name]

    def _add(self, policy: Any, name: object) -> None:
        if not (isinstance(policy, type) and issubclass(policy, Policy)):
            raise InvalidInput(f"a policy must be a subclass of sellthrough.Policy, not {shown(policy)}")
        if not (isinstance(name, str) and name and name == name.strip().lower() == getattr(policy, "name", None)):
            raise InvalidInput(f"the policy {policy.__name__} needs a `name` in lower case, as in its entry point")
        if not all(type(number) is int and 0 < number < 2**31 for number in (policy.revision, policy.state_version)):
            raise InvalidInput(f"the policy {name} needs whole numbers, from 1 up, as its revision and state_version")
        self._loaded[name], self.revisions[name] = policy, policy.revision


POLICIES = Policies()
