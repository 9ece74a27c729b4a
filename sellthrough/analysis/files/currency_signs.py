"""Whether the sign or code that is written beside an amount can stand for a given currency."""

import re
import unicodedata
from contextlib import suppress
from functools import cache

_SIGNED = re.compile(r"(?P<before>[^\d.,+-]*(?:(?<=[^\W\d])\.\s*)?)(?P<amount>[+-]?[.,]?\d(?:.*\d)?)(?P<after>\D*)")


def split_sign(cell: str) -> tuple[str, list[str]]:
    """The amount alone, and what stands before and after it.

    >>> split_sign("1 299,00 zł"), split_sign("$.99"), split_sign("kr. 20,-")
    (('1 299,00', ['zł']), ('.99', ['$']), ('20', ['kr']))
    """
    match = _SIGNED.fullmatch(unicodedata.normalize("NFKC", cell).replace("−", "-").removeprefix("'"))
    if match is None:
        return cell, []
    signs = (match["before"], re.sub(r"^[.,][-–]", "", match["after"]))
    return match["amount"], [sign.strip(" .") for sign in signs if sign.strip(" .")]


def could_be_currency(sign: str) -> bool:
    return len(sign) <= 4 and any(char.isalpha() or unicodedata.category(char) == "Sc" for char in sign)


@cache
def stands_for(sign: str, currency: str) -> bool:
    """
    >>> [stands_for("$", currency) for currency in ("USD", "CAD", "MXN", "EUR")], stands_for("CA$", "USD")
    ([True, True, True, False], False)
    """
    if sign.upper() == currency:
        return True
    signs = _signs_of(currency)
    return sign in signs or ("$" in signs and sign in (f"{currency[:2]}$", f"{currency[0]}$"))


def _signs_of(currency: str) -> set[str]:
    """In English, and in the countries that use it, according to the Unicode CLDR."""
    from babel import Locale, UnknownLocaleError
    from babel.numbers import get_currency_symbol

    signs = {get_currency_symbol(currency, "en")}
    with suppress(UnknownLocaleError, ValueError):
        signs.add(get_currency_symbol(currency, Locale.parse(f"und_{currency[:2]}")))  # a code starts with its country
    return {unicodedata.normalize("NFKC", sign).strip(".") for sign in signs}
