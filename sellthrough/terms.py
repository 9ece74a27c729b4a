"""The terms of a sale: how they are read, checked and changed."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import msgspec

from sellthrough import fields, limits
from sellthrough.errors import InvalidInput, shown
from sellthrough.money import DECIMALS, to_decimal, to_minor
from sellthrough.times import rfc3339

POLICY_NAMES = ("capped-ucb", "capped-ucb-paper", "adaptive", "fixed")
DEFAULT_REPEAT_WINDOW_MS = 600_000


class Terms(msgspec.Struct, frozen=True):
    """Checked terms. Money is in minor units, and durations are in milliseconds."""

    stock: int
    buyers: int | None
    max_price: int
    min_price: int = 1
    prices: tuple[int, ...] | None = None
    currency: str = "USD"
    offer_ttl_ms: int = 300_000
    hold: bool = False
    policy: str = "capped-ucb"
    delta: float | None = None
    alpha: float | None = None
    seed: int = 0
    repeat_window_ms: int = DEFAULT_REPEAT_WINDOW_MS
    cancel_window_ms: int = 30 * 86_400_000
    ends_at_ms: int | None = None
    price: int | None = None  # for the policy "fixed"
    prior: tuple[tuple[int, int, int], ...] | None = None  # an earlier sale's price, offers and sales

    @property
    def prices_in_bounds(self) -> tuple[int, ...]:
        """Narrowed bounds may leave part of the seller's own ladder out."""
        return tuple(price for price in self.prices or () if self.min_price <= price <= self.max_price)


def _currency(value: object) -> str:
    code = value.strip().upper() if isinstance(value, str) else ""
    if code not in DECIMALS:
        raise InvalidInput(f"currency must be an ISO 4217 code such as USD, JPY or KWD, not {shown(value)}")
    return code


def _bound(name: str, value: object, currency: str) -> int:
    """A price bound, rounded inwards so that no offer can fall outside what the seller wrote."""
    amount = fields.number(name, value)
    minor = to_minor(amount, currency)
    least = 0 if name == "min_price" else 1
    if not least <= minor <= limits.MINOR_UNITS:
        low, high = to_decimal(least, currency), to_decimal(limits.MINOR_UNITS, currency)
        raise InvalidInput(f"{name} must be from {low} to {high:,} {currency}, not {amount}")
    return max(1, math.ceil(minor)) if name == "min_price" else math.floor(minor)


def _price(name: str, value: object, currency: str) -> int:
    minor = _bound(name, value, currency)
    if minor != to_minor(fields.number(name, value), currency):
        raise InvalidInput(f"{name}: {value} has more decimals than {currency}, which has {DECIMALS[currency]}")
    return minor


def _prices(name: str, value: object, currency: str) -> tuple[int, ...]:
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        raise InvalidInput(f"{name} must be a list of prices, not {shown(value)}")
    items = list(value)
    if not 0 < len(items) <= limits.LADDER_RUNGS:
        raise InvalidInput(f"{name} must hold 1 to {limits.LADDER_RUNGS:,} prices, not {len(items):,}")
    return tuple(sorted({_price(name, item, currency) for item in items}))


def _prior(name: str, value: object, currency: str) -> tuple[tuple[int, int, int], ...]:
    if not isinstance(value, list | tuple) or not all(isinstance(row, Mapping) for row in value):
        raise InvalidInput(f"{name} must be a list of objects with price, offers and sales, as in a sale's status")
    if len(value) > limits.LADDER_RUNGS:
        raise InvalidInput(f"{name} may hold {limits.LADDER_RUNGS:,} prices, not {len(value):,}")
    rows = []
    for row in value:
        offers = fields.whole(f"{name}: offers", row.get("offers"), 0, limits.COUNT)
        sales = fields.whole(f"{name}: sales", row.get("sales"), 0, offers)
        rows.append((_price(f"{name}: price", row.get("price"), currency), offers, sales))
    return tuple(rows)


def _duration(name: str, value: object, _: str) -> int:
    return round(1000 * fields.real(name, value, 0.001, limits.WINDOW_SECONDS))


# Each term as users name it: the attribute of `Terms` it sets, and its reader (name, value, currency).
_READERS: dict[str, tuple[str, Callable[[str, object, str], Any]]] = {
    "stock": ("stock", lambda name, value, _: fields.whole(name, value, 0, limits.COUNT)),
    "buyers": ("buyers", lambda name, value, _: fields.whole(name, value, 1, limits.COUNT)),
    "max_price": ("max_price", _bound),
    "min_price": ("min_price", _bound),
    "prices": ("prices", _prices),
    "currency": ("currency", lambda _, value, __: _currency(value)),
    "offer_ttl": ("offer_ttl_ms", _duration),
    "hold": ("hold", lambda name, value, _: fields.flag(name, value)),
    "policy": ("policy", lambda name, value, _: fields.choice(name, value, POLICY_NAMES)),
    "delta": ("delta", lambda name, value, _: fields.real(name, value, 0.005, 0.999)),
    "alpha": ("alpha", lambda name, value, _: fields.real(name, value, 0, 1_000)),
    "seed": ("seed", lambda name, value, _: fields.whole(name, value, 0, 2**63 - 1)),
    "repeat_window": ("repeat_window_ms", _duration),
    "cancel_window": ("cancel_window_ms", _duration),
    "ends_at": ("ends_at_ms", lambda name, value, _: fields.moment_ms(name, value)),
    "price": ("price", _price),
    "prior": ("prior", _prior),
}
TERM_NAMES = (*_READERS, "add_stock")
_FIXED_AT_OPEN = ("currency", "hold", "repeat_window", "cancel_window", "prior")
_NEEDS_POLICY = {"price": "fixed", "prior": "adaptive"}


def _read(given: Mapping[str, object], currency: str) -> dict[str, Any]:
    return {
        attribute: reader(name, given[name], currency)
        for name, (attribute, reader) in _READERS.items()
        if given.get(name) is not None
    }


def _checked(terms: Terms, given: Mapping[str, object]) -> Terms:
    for name, policy in _NEEDS_POLICY.items():
        if name in given and terms.policy != policy:
            raise InvalidInput(f"{name} needs the policy {policy}, not {terms.policy}")
    if terms.buyers is None and terms.ends_at_ms is None and terms.policy != "fixed":
        raise InvalidInput("buyers is missing; give it, or ends_at, or both")
    low, high = (to_decimal(bound, terms.currency) for bound in (terms.min_price, terms.max_price))
    if low > high:
        raise InvalidInput(f"min_price {low} is above max_price {high}")
    if terms.policy == "fixed" and terms.price and not terms.min_price <= terms.price <= terms.max_price:
        price = to_decimal(terms.price, terms.currency)
        raise InvalidInput(f"price {price} is outside min_price {low} and max_price {high}")
    if terms.prices:
        outside = [price for price in terms.prices if not terms.min_price <= price <= terms.max_price]
        # Narrowed bounds may leave part of an earlier ladder out; a ladder given now must fit whole.
        if len(outside) == len(terms.prices) or (outside and "prices" in given):
            price = to_decimal(outside[0], terms.currency)
            raise InvalidInput(f"prices: {price} is outside min_price {low} and max_price {high}")
    return terms


def opening_terms(given: Mapping[str, object]) -> Terms:
    currency = "USD" if given.get("currency") is None else _currency(given["currency"])
    read = _read(given, currency)
    if given.get("add_stock") is not None:
        raise InvalidInput("add_stock belongs to update; open takes stock")
    if "prices" in read:
        read.setdefault("max_price", read["prices"][-1])
    if "price" in read:
        read.setdefault("max_price", read["price"])
    for name in ("stock", "max_price"):
        if name not in read:
            raise InvalidInput(f"{name} is missing")
    if read["stock"] == 0:
        raise InvalidInput("stock must be at least 1 to open a sale")
    return _checked(Terms(buyers=read.pop("buyers", None), **read), read)


def updated_terms(terms: Terms, given: Mapping[str, object]) -> Terms:
    read = _read(given, terms.currency)
    for name in _FIXED_AT_OPEN:
        attribute = _READERS[name][0]
        if attribute in read and read[attribute] != getattr(terms, attribute):
            raise InvalidInput(f"{name} cannot change during a sale; close it and open another")
    if given.get("add_stock") is not None:
        if "stock" in read:
            raise InvalidInput("give stock (the new total) or add_stock, not both")
        added = fields.whole("add_stock", given["add_stock"], -terms.stock, limits.COUNT - terms.stock)
        read["stock"] = terms.stock + added
    if not read:
        raise InvalidInput("update names no term to change")
    return _checked(msgspec.structs.replace(terms, **read), read)


def written_terms(terms: Terms) -> dict[str, object]:
    """The terms as a user would give them."""

    def money(minor: int) -> str:
        return str(to_decimal(minor, terms.currency))

    found: dict[str, object] = {}
    for name, (attribute, reader) in _READERS.items():
        value = getattr(terms, attribute)
        if value is not None and attribute.endswith("_ms"):
            value = value / 1000
        elif value and reader in (_bound, _price):
            value = money(value) if name != "price" or terms.policy == "fixed" else None
        elif value and name == "prices":
            value = [money(price) for price in terms.prices_in_bounds]
        elif name == "prior":
            rows = [{"price": money(price), "offers": offers, "sales": sales} for price, offers, sales in value or ()]
            value = rows if rows and terms.policy == "adaptive" else None
        found[name] = value
    return found


def check_end(terms: Terms, now_ms: int) -> None:
    if terms.ends_at_ms is not None and terms.ends_at_ms <= now_ms:
        raise InvalidInput(f"ends_at {rfc3339(terms.ends_at_ms)} has passed")
