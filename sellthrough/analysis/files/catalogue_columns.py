"""Which column of a catalogue holds which term, and which headings cannot be trusted."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from sellthrough.analysis.files.roles import name_without_note, plain_name
from sellthrough.errors import InvalidInput, shown
from sellthrough.sale.money import is_currency
from sellthrough.sale.terms.advice import likely_term
from sellthrough.sale.terms.reading import TERM_NAMES

ID_NAMES = ("product_id", "sku", "variant_sku", "item_id", "id", "product", "item")  # the likeliest first
ROLES = {"product_id": ID_NAMES} | {name: (name,) for name in TERM_NAMES}
_NOTE = re.compile(r"\(.*\)|\[.*\]", re.DOTALL)
_OTHER_UNIT = re.compile(
    r"(?<![a-z])(?:cents?|pence|minor units|ms|millis|milliseconds|mins|minutes|hours|days|thousands)(?![a-z])"
    r"|(?<=[(\[])(?:min|h|d|k|'?000s?)(?=[)\]])",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Columns:
    places: dict[str, int]  # by role: product_id or a term
    headings: dict[str, str]  # likewise
    ignored: list[str]  # the other headings, but for those that the user asked to leave out


def is_header(cells: Sequence[str]) -> bool:
    names = set(map(name_without_note, cells))
    return bool(names & set(map(plain_name, ID_NAMES))) and bool(names & set(map(plain_name, TERM_NAMES)))


def currency_in_heading(heading: str) -> str | None:
    """
    >>> [currency_in_heading(heading) for heading in ("Price (EUR)", "Price in £", "Price [CA$]", "Price (net)")]
    ['EUR', '£', 'CA$', None]
    """
    for word in re.findall(r"[A-Z]{0,2}\$|[A-Za-z]+|\S", heading):
        is_code = is_currency(word) or (is_currency(word.upper()) and f"({word})" in heading)
        if is_code or unicodedata.category(word[-1]) == "Sc":
            return str(word).upper()
    return None


def match_columns(header: Sequence[str], named: Mapping[str, int], left_out: Collection[str], where: str) -> Columns:
    """`named` gives the place of the column for a role. Such a column has no other role, whatever it is called."""
    plain = [plain_name(heading) for heading in header]
    if absent := [name for name in left_out if plain_name(name) not in plain]:
        raise InvalidInput(f"{where}: there is no column {shown(absent[0])} to ignore")
    places = dict(named)
    taken = {plain[place] for place in named.values()} | set(map(plain_name, left_out))
    free = {name: place for place, name in enumerate(plain) if header[place] and name not in taken}
    for role, names in ROLES.items():
        fitting = ([key for key in free if name_without_note(header[free[key]]) == plain_name(name)] for name in names)
        if role in places or not (keys := next(filter(None, fitting), None)):
            continue
        if len(keys) > 1:
            both = " and ".join(shown(header[free[key]]) for key in keys)
            raise InvalidInput(f"{where}: {both} could each be {role}; choose with --column {role}=NAME")
        places[role] = free.pop(keys[0])
    if "product_id" not in places:
        raise InvalidInput(f"{where}: no column is left for product_id; name it with --column product_id=NAME")

    headings = {role: header[place] for role, place in places.items()}
    ignored = [header[place] for place in free.values()]
    problems = [
        f"{shown(heading)} is in {unit[0]}; write prices in whole currency units, counts in items and times in seconds"
        for heading in headings.values()
        if (unit := _OTHER_UNIT.search(heading))
    ]
    problems += [
        f"the column {shown(heading)} is not a term; did you mean {term}? Rename it, "
        f"or give --column {shown(f'{term}={heading}')} or --ignore-column {shown(heading)}"
        for heading in ignored
        if (term := _near_miss(heading)) and term not in places
    ]
    if problems:
        raise InvalidInput("\n".join(f"{where}: {problem}" for problem in problems))
    return Columns(places, headings, ignored)


def _near_miss(heading: str) -> str | None:
    words = re.split(r"[\W_]+", _NOTE.sub("", heading))
    without_currency = " ".join(word for word in words if word != "in" and not is_currency(word.upper()))
    return likely_term(heading) or likely_term(without_currency)
