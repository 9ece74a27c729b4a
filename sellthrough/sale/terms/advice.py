"""What a command's sender should be told: of fields that look like a misspelled term, and of doubtful terms."""

import re
from collections.abc import Collection, Iterable
from functools import cache

from sellthrough.errors import InvalidInput, shown
from sellthrough.sale.limits import LADDER_DEPTH
from sellthrough.sale.money import decimals, minor_per_major, to_decimal
from sellthrough.sale.terms import DEFAULT_MAX_QUANTITY, Terms
from sellthrough.sale.terms.price_rules import fixed_price, lowest_within_max_step, possible_prices
from sellthrough.sale.terms.reading import TERM_NAMES
from sellthrough.sale.times import duration_text

_UNITS = {"s", "sec", "secs", "seconds", "ms", "millis", "minutes", "hours", "days", "cents"}
_AS_IN_TERMS = {"minimum": "min", "maximum": "max", "qty": "quantity"}
_CARD_DECIMALS = 2  # card processors refuse an amount in dinars or rials whose third decimal is not 0
_SHORTEST_LIKELY_CANCEL_WINDOW_S = 400  # a smaller number without a unit most likely means days


def _words(name: str) -> list[str]:
    words = [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", name)]
    words = [_AS_IN_TERMS.get(word, word) for word in words]
    return words[:-1] if len(words) > 1 and words[-1] in _UNITS else words


def likely_term(name: str) -> str | None:
    """The term that this name most likely misspells. Short terms allow less, since `sold` is no slip for `hold`.

    >>> [likely_term(name) for name in ("minPrice", "min_prise", "price_minimum", "offer_ttl_ms", "sold", "note")]
    ['min_price', 'min_price', 'min_price', 'offer_ttl', None, None]
    """
    from rapidfuzz.distance import OSA

    words = _words(name)
    letters, near_misses = "".join(words), []
    for term in TERM_NAMES:
        term_letters = term.replace("_", "")
        slips = 0 if sorted(words) == sorted(term.split("_")) else OSA.distance(letters, term_letters)
        if len(term_letters) > 4:
            is_near = slips <= (2 if len(term_letters) > 8 else 1)
        else:
            is_near = slips <= 1 and set(letters) - {"s"} == set(term_letters) - {"s"}
        if is_near:
            near_misses.append((slips, term))
    return min(near_misses)[1] if near_misses else None


def refuse_misspelled_terms(unknown_fields: Iterable[str], given: Collection[str]) -> None:
    """A near miss beside the term itself is let through: the sale does not run without anything."""
    for name in unknown_fields:
        if (term := likely_term(name)) and term not in given:
            raise InvalidInput(f"{shown(name)} is not a term; did you mean {term}?")


def refuse_unknown_keywords(names: Iterable[str]) -> None:
    for name in names:
        if name not in TERM_NAMES:
            term = likely_term(name)
            advice = f"did you mean {term}?" if term else f"the terms are {', '.join(TERM_NAMES)}"
            raise InvalidInput(f"{name} is not a term of a sale; {advice}")


@cache
def _customary_step(currency: str) -> int:
    """The smallest amount that is paid in this currency, in minor units: by card, or as the Unicode CLDR has it."""
    from babel.core import get_global

    fractions = get_global("currency_fractions")
    shown_decimals, _, cash_decimals, cash_rounding = fractions.get(currency, fractions["DEFAULT"])
    shown_decimals = min(shown_decimals, _CARD_DECIMALS)
    if shown_decimals < decimals(currency):  # even cards are charged whole
        return int(10 ** (decimals(currency) - shown_decimals))
    return int(max(1, cash_rounding) * 10 ** max(0, decimals(currency) - cash_decimals))


def warnings_about(terms: Terms, updated: Collection[str] | None = None) -> list[str]:
    """At `open`, all of them. After an update of some terms, only those about what these have brought about."""
    warnings = _about_opening_terms(terms) if updated is None else []
    return warnings + [
        warning
        for names, check in _CHECKS
        if (updated is None or names.intersection(updated)) and (warning := check(terms, updated is None))
    ]


def _about_max_step(terms: Terms, is_opening: bool) -> str | None:
    if not terms.max_step or possible_prices(terms):
        return None
    if (lowest := lowest_within_max_step(terms)) <= max(terms.price_grid.lowest, terms.max_price / LADDER_DEPTH):
        return None
    return (
        f"prices will not fall below {to_decimal(lowest, terms.currency)}, since the allowed prices there are more "
        f"than max_step {terms.max_step:g} apart; raise max_step to let them"
    )


def _about_traffic(terms: Terms, is_opening: bool) -> str | None:
    if terms.traffic == "steady" or terms.ends_at_ms is not None:
        return None
    return f"traffic {terms.traffic} shapes the forecast of visitors only with ends_at; give that too"


def _about_price_ending(terms: Terms, is_opening: bool) -> str | None:
    """An ending of 99 where 0.99 was meant leaves few prices, or none near the usual one."""
    ending, usual = terms.price_ending, terms.usual_price
    if not ending or ending < minor_per_major(terms.currency) or terms.prices or (terms.is_fixed and terms.price):
        return None
    grid = terms.price_grid
    count = (grid.highest - grid.lowest) // grid.step + 1
    if count > 4 and not (usual and abs(grid.nearest(usual) - usual) > usual / 10):
        return None
    shown_ending, low, high, step = (to_decimal(it, terms.currency) for it in (ending, *grid))
    effect = f"prices go from {low} to {high} in steps of {step}" if count > 1 else f"every offer will be {low}"
    whole_units, fraction = divmod(ending, minor_per_major(terms.currency))
    could_be_minor = not fraction and whole_units < minor_per_major(terms.currency)
    advice = f"; for prices that end in .{whole_units}, give 0.{whole_units}" if could_be_minor else ""
    return f"with price_ending {shown_ending}, {effect}{advice}"


def _about_cancel_window(terms: Terms, is_opening: bool) -> str | None:
    if (seconds := terms.cancel_window_ms / 1_000) >= _SHORTEST_LIKELY_CANCEL_WINDOW_S:
        return None
    lasts = duration_text(max(terms.cancel_window_ms, terms.repeat_window_ms) / 1_000)
    return (
        f"cancel_window is {duration_text(seconds)}, so an order can be refunded for only {lasts} after its offer or "
        f"cart runs out; if you meant days, give {seconds:g}d"
    )


def _about_limits(terms: Terms, is_opening: bool) -> str | None:
    if terms.max_per_buyer is None or not terms.max_per_buyer > terms.max_quantity == DEFAULT_MAX_QUANTITY:
        return None
    return (
        f"max_per_buyer is {terms.max_per_buyer:,}, but max_quantity allows only {terms.max_quantity} items in one "
        f"order; give max_quantity {terms.max_per_buyer} to let a buyer take them at once"
    )


def _about_fixed_price(terms: Terms, is_opening: bool) -> str | None:
    """Where the seller did not name the price that all will pay."""
    if is_opening or not terms.is_fixed or terms.price:
        return None
    origin = "the usual price" if terms.usual_price else "the highest allowed"
    if terms.usual_price and fixed_price(terms) != terms.usual_price:
        origin = "the allowed price nearest to the usual one"
    return (
        f"every offer will be {to_decimal(fixed_price(terms), terms.currency)}, {origin}; give price to charge another"
    )


# Each with the terms whose update can bring its warning about.
_CHECKS = (
    ({"max_step", "price_step", "price_ending", "min_price"}, _about_max_step),
    ({"traffic"}, _about_traffic),
    ({"price_ending", "price_step", "min_price", "max_price", "usual_price"}, _about_price_ending),
    ({"cancel_window"}, _about_cancel_window),
    ({"max_per_buyer"}, _about_limits),
    ({"policy"}, _about_fixed_price),
)


def _about_opening_terms(terms: Terms) -> list[str]:
    warnings = []
    step, own_prices = _customary_step(terms.currency), possible_prices(terms)
    if terms.floor <= 1 and not own_prices:
        lowest = to_decimal(terms.price_grid.nearest(terms.max_price / LADDER_DEPTH), terms.currency)
        warnings.append(
            f"nothing sets a floor, so if few buy, prices may fall as low as {lowest}; "
            "give usual_price, min_price or unsold_value"
        )
    if (
        step > 1
        and terms.price_step is None
        and terms.price_ending is None
        and (not own_prices or any(price % step for price in own_prices))
    ):
        amount, smallest = to_decimal(step, terms.currency), to_decimal(1, terms.currency)
        warnings.append(
            f"{terms.currency} is often paid in steps of {amount}, but prices may go in steps of {smallest}; "
            f"give price_step {amount} to keep to those"
        )
    return warnings
