"""What the event types of one log mean."""

import unicodedata
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache

from sellthrough.analysis.files.logs import names
from sellthrough.analysis.files.roles import plain_name

_OTHER_NAMES = {meaning: list(map(plain_name, others)) for meaning, others in names.OTHER_EVENT_NAMES.items()}
_ALL_OTHER_NAMES = {name for others in _OTHER_NAMES.values() for name in others}


@lru_cache(maxsize=256)
def plain_word(text: str) -> str:
    return plain_name(unicodedata.normalize("NFKC", text))


class EventMeanings:
    def __init__(self, given: Mapping[str, str], column: Callable[[], Iterable[str | None]]) -> None:
        self._known = {plain_word(kind): meaning for kind, meaning in (*names.EVENTS.items(), *given.items())}
        self._column = column
        self._has_read_column = False

    def of(self, kind: str) -> str | None:
        word = plain_word(kind)
        if word not in self._known and word in _ALL_OTHER_NAMES and not self._has_read_column:
            self._has_read_column = True
            self._choose_other_names()
        return self._known.get(word)

    def _choose_other_names(self) -> None:
        words = (plain_word(kind) for kind in self._column() if kind)
        in_log = {word for word in words if word in self._known or word in _ALL_OTHER_NAMES}
        for meaning in _OTHER_NAMES.keys() - {self._known.get(word) for word in in_log}:
            if first := next((name for name in _OTHER_NAMES[meaning] if name in in_log - self._known.keys()), None):
                self._known[first] = meaning
