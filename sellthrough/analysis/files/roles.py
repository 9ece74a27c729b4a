"""Telling by its name which role a column has, and keeping count of the rows that are left out."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from sellthrough.errors import InvalidInput, shown

Roles = Mapping[str, Sequence[str]]  # what is wanted, and the names it goes by, likeliest first
Row = dict[str, Any]  # cells by role, without the empty ones
_NOTE = re.compile(r"\([^(]*\)|\[[^\[]*\]")
CURRENCY_AFTER_NAME = re.compile(r"(?:[ _]in)?[ _](usd|eur|gbp|jpy|chf|cad|aud|inr|brl|sek|nok|dkk|pln)$", re.I)
_LONGEST_NAME = 200
MOST_REASONS = 20


def plain_name(name: str) -> str:
    """So that "Event Time", "eventTime" and "event_time" are one name."""
    return re.sub(r"[\W_]+", "", name).casefold()


@lru_cache(maxsize=4_096)
def name_without_note(heading: str) -> str:
    """
    >>> name_without_note("Event Time (UTC)"), name_without_note("price [€]")
    ('eventtime', 'price')
    """
    return plain_name(_NOTE.sub("", heading))


class ColumnFinder:
    """The first role must be there, and so must any that the user named. One that is named "" has no column."""

    def __init__(self, roles: Roles, named: Mapping[str, str]) -> None:
        if unknown := named.keys() - roles.keys():
            raise InvalidInput(f"--column takes {', '.join(roles)}, not {shown(min(unknown))}")
        self._known = {role: list(map(plain_name, names)) for role, names in roles.items() if role not in named}
        named = {role: name for role, name in named.items() if name}
        self.roles, self.named = roles, named
        self.needed = list(dict.fromkeys([next(iter(roles)), *named]))
        self.numbered = {role: int(name) - 1 for role, name in named.items() if re.fullmatch(r"[0-9]{1,6}", name)}
        if -1 in self.numbered.values():
            raise InvalidInput("--column counts columns from 1")

    def by_name(self, headings: Sequence[str]) -> dict[str, list[int]]:
        """For each role, the places of the columns that have its likeliest name. There should be one."""
        places: dict[str, list[int]] = {}
        for place, heading in enumerate(headings):
            if len(heading) <= _LONGEST_NAME:
                places.setdefault(name_without_note(heading), []).append(place)
                if code := CURRENCY_AFTER_NAME.search(heading):
                    places.setdefault(name_without_note(heading[: code.start()]), []).append(place)
        matched = {}
        for role, name in self.named.items():
            exact = [place for place, heading in enumerate(headings) if plain_name(heading) == plain_name(name)]
            if role not in self.numbered and (own := exact or places.get(name_without_note(name))):
                matched[role] = own
        taken = {*self.numbered.values(), *(own[0] for own in matched.values())}
        for role, names in self._known.items():
            if own := next((places[name] for name in names if name in places and places[name][0] not in taken), None):
                matched[role] = own
        return matched

    def places(self, headings: Sequence[str]) -> dict[str, int]:
        return {role: own[0] for role, own in self.by_name(headings).items()} | self.numbered


@dataclass
class LeftOut:
    """Rows that were not used: for each reason, how many, and where the first is."""

    reasons: dict[str, tuple[int, str]] = field(default_factory=dict)

    def add(self, reason: str, place: str) -> None:
        if reason not in self.reasons and len(self.reasons) >= MOST_REASONS:
            reason = "other reasons"
        count, first = self.reasons.get(reason, (0, place))
        self.reasons[reason] = count + 1, first

    @property
    def count(self) -> int:
        return sum(count for count, _ in self.reasons.values())

    def sentences(self) -> list[str]:
        return [
            f"left out {first}: {reason}" if count == 1 else f"left out {count:,} rows, from {first} on: {reason}"
            for reason, (count, first) in self.reasons.items()
        ]
