"""The rules for giving terms at `open` and changing them with `update`, and writing them back."""

from collections.abc import Collection, Mapping
from itertools import pairwise
from math import gcd
from typing import Any

import msgspec

from sellthrough.errors import InvalidInput, brief
from sellthrough.sale import fields, limits
from sellthrough.sale.money import to_decimal
from sellthrough.sale.policy import BUILT_IN, POLICIES, Policies, Policy
from sellthrough.sale.terms import DEFAULT_POLICY, Terms, kinds, price_rules
from sellthrough.sale.terms.declaration import OWN_POLICY, declared_in
from sellthrough.sale.times import rfc3339

TERMS = {term.name: term for term in sorted(declared_in(Terms), key=lambda term: term.number)}
TERM_NAMES = (*TERMS, "add_stock")  # all that a command can carry


def applies_to(policy: str, name: str) -> bool:
    """Whether a sale under this policy may be given the term."""
    return name not in TERMS or TERMS[name].only_with in (None, policy if policy in BUILT_IN else OWN_POLICY)


def _read(given: Mapping[str, object], currency: str, current_policy: str) -> dict[str, Any]:
    """The given terms' values, by attribute."""
    named = [term for name, term in TERMS.items() if name in given and given[name] is not None]
    values = {term.attribute: term.kind.read(term.name, given[term.name], currency) for term in named}
    policy = values.get("policy", current_policy)
    for term in named:
        if term.only_with and values[term.attribute] is not None and not applies_to(policy, term.name):
            needed = term.only_with if term.only_with == OWN_POLICY else f"the policy {term.only_with}"
            raise InvalidInput(f"{term.name} needs {needed}, not {policy}")
    return values


def _check_times(terms: Terms) -> None:
    if terms.starts_at_ms is not None and terms.ends_at_ms is not None and terms.starts_at_ms >= terms.ends_at_ms:
        raise InvalidInput(f"starts_at {rfc3339(terms.starts_at_ms)} is not before ends_at {rfc3339(terms.ends_at_ms)}")
    if terms.cart_ttl_ms and terms.longest_cart_ms < terms.cart_ttl_ms:
        raise InvalidInput(
            f"max_cart_time {terms.longest_cart_ms / 1000:g} is shorter than cart_ttl {terms.cart_ttl_ms / 1000:g}"
        )


def _check_price_rules(terms: Terms, possible_prices: tuple[int, ...]) -> None:
    """Refuse rules that cannot all hold."""

    def money(minor: int | None) -> str:
        return kinds.write_price(minor or 0, terms.currency)

    grid, step, ending = terms.price_grid, terms.price_step, terms.price_ending
    rule = f"a multiple of price_step {money(step)}" if ending is None else f"one with price_ending {money(ending)}"
    too_valuable = f"unsold_value {money(terms.unsold_value)} is above every price that may be offered"
    if terms.floor > terms.max_price:
        raise InvalidInput(too_valuable)
    if step and ending is not None and ending % gcd(step, terms.ending_repeats_every):
        raise InvalidInput(f"prices with price_ending {money(ending)} are not multiples of price_step {money(step)}")
    if grid.is_empty:
        raise InvalidInput(f"no price from {money(terms.floor)} to max_price {money(terms.max_price)} is {rule}")
    own_prices = [price for price in terms.prices or () if price <= terms.max_price]
    if terms.floor > max(own_prices or possible_prices or [terms.max_price]):
        if terms.floor > terms.min_price:
            raise InvalidInput(too_valuable)
        return  # the ladder's own check names this
    for price in (*terms.prices_in_bounds, *possible_prices):
        if not grid.allows(price):
            raise InvalidInput(f"the price {money(price)} is not {rule}")
    if terms.max_step is not None:
        start = min(grid.nearest(terms.usual_price or terms.max_price), max(grid.lowest, grid.highest - grid.step))
        for lower, higher in pairwise(possible_prices or (start, min(start + grid.step, grid.highest))):
            if higher > lower * (1 + terms.max_step) + 1e-9:
                raise InvalidInput(
                    f"max_step {terms.max_step:g} does not allow a move from {money(lower)} to {money(higher)}, "
                    "and no price between them is allowed"
                )


def _check(terms: Terms, given: Collection[str], policies: Policies) -> None:
    try:
        policy = policies.named(terms.policy)
    except InvalidInput:
        if "policy" in given:
            raise
        policy = Policy  # the sale goes on without its policy, and can still be updated
    if policy.needs_buyers and terms.buyers is None and terms.ends_at_ms is None:
        raise InvalidInput("buyers is missing; give it, or ends_at, or both")
    low, high = (to_decimal(bound, terms.currency) for bound in (terms.min_price, terms.max_price))
    if low > high:
        raise InvalidInput(f"min_price {low} is above max_price {high}")
    if "usual_price" in given and terms.usual_price and not terms.min_price <= terms.usual_price <= terms.max_price:
        usual = to_decimal(terms.usual_price, terms.currency)
        raise InvalidInput(f"usual_price {usual} is outside min_price {low} and max_price {high}")
    if terms.is_fixed and terms.price and not terms.min_price <= terms.price <= terms.max_price:
        price = to_decimal(terms.price, terms.currency)
        raise InvalidInput(f"price {price} is outside min_price {low} and max_price {high}")
    try:
        policy.check_terms(terms)
    except (Exception, SystemExit) as error:  # whatever someone else's code raises, it must not stop a worker
        raise InvalidInput(f"the policy {terms.policy} refuses these terms: {brief(error)}") from None
    _check_times(terms)
    _check_price_rules(terms, price_rules.possible_prices(terms))
    if terms.prices:
        outside = [price for price in terms.prices if not terms.min_price <= price <= terms.max_price]
        # Narrowed bounds may leave part of an earlier ladder out; a ladder given now must fit whole.
        if len(outside) == len(terms.prices) or (outside and "prices" in given):
            price = to_decimal(outside[0], terms.currency)
            raise InvalidInput(f"prices: {price} is outside min_price {low} and max_price {high}")


def opening_terms(given: Mapping[str, object], policies: Policies = POLICIES) -> Terms:
    currency = "USD" if given.get("currency") is None else kinds.read_currency(given["currency"])
    values = _read(given, currency, DEFAULT_POLICY)
    if given.get("add_stock") is not None:
        raise InvalidInput("add_stock belongs to update; open takes stock")
    if "prices" in values:
        values.setdefault("max_price", values["prices"][-1])
    elif "usual_price" in values:
        own_price = values.get("price", values["usual_price"])
        values.setdefault("max_price", max(2 * values["usual_price"], own_price))
        values.setdefault("min_price", min(-(-values["usual_price"] // 2), own_price, values["max_price"]))
    if "prices" in values and "usual_price" in values and given.get("max_price") is None:
        values["max_price"] = max(values["max_price"], values["usual_price"])
    if "price" in values:
        values.setdefault("max_price", values["price"])
    for name in ("stock", "max_price"):
        if name not in values:
            raise InvalidInput(f"{name} is missing")
    if values["stock"] == 0:
        raise InvalidInput("stock must be at least 1 to open a sale")
    values["cancel_window_from_end"] = "cancel_window_ms" not in values
    terms = Terms(buyers=values.pop("buyers", None), **values)
    _check(terms, values, policies)
    return terms


def updated_terms(before: Terms, given: Mapping[str, object], policies: Policies = POLICIES) -> Terms:
    values = _read(given, before.currency, before.policy)
    for term in TERMS.values():
        if term.fixed_at_open and values.get(term.attribute, term.of(before)) != term.of(before):
            raise InvalidInput(f"{term.name} cannot change during a sale; close it and open another")
    if values.get("cancel_window_ms", before.cancel_window_ms) < before.cancel_window_ms:
        raise InvalidInput(
            f"cancel_window cannot be lowered during a sale, and is {before.cancel_window_ms / 1000:,.0f} seconds"
        )
    if given.get("add_stock") is not None:
        if "stock" in values:
            raise InvalidInput("give stock (the new total) or add_stock, not both")
        added = fields.whole("add_stock", given["add_stock"], -before.stock, limits.COUNT - before.stock)
        values["stock"] = before.stock + added
    if not values:
        raise InvalidInput("update names no term to change")
    if values.get("policy", before.policy) != before.policy:  # what was given for a policy before now is void
        void = (term for term in TERMS.values() if term.only_with in (values["policy"], OWN_POLICY))
        values = {term.attribute: None for term in void if not term.fixed_at_open} | values
    terms = msgspec.structs.replace(before, **values)
    _check(terms, values, policies)
    return terms


def written_terms(terms: Terms) -> dict[str, object]:
    """The terms as a user would give them to open such a sale. None stands for one that is left out."""
    terms = msgspec.structs.replace(terms, prices=terms.prices_in_bounds or None)
    values = {name: term.of(terms) if applies_to(terms.policy, name) else None for name, term in TERMS.items()}
    if terms.cancel_window_from_end:
        values["cancel_window"] = None
    return {
        name: None if value is None else TERMS[name].kind.write(value, terms.currency) for name, value in values.items()
    }


def terms_in_status(terms: Terms) -> dict[str, object]:
    """As they are written, but with times as text, and with defaults worked out."""
    status = written_terms(terms)
    for name, term in TERMS.items():
        if term.in_force:
            status[name] = term.kind.write(getattr(terms, term.in_force), terms.currency)
        elif term.kind is kinds.MOMENT and status[name] is not None:
            status[name] = rfc3339(term.of(terms))
    status["allowed_prices"] = status.pop("prices")  # a status has its counts under that name
    return status


def check_end(terms: Terms, now_ms: int) -> None:
    if terms.ends_at_ms is not None and terms.ends_at_ms <= now_ms:
        raise InvalidInput(f"ends_at {rfc3339(terms.ends_at_ms)} has passed")
