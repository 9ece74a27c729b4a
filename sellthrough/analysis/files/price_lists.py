"""Where one price of a list ends and the next begins, for flags, forms and catalogues alike.

A semicolon always parts prices. A comma or a space may instead stand inside one, as in 119,50 and 1 299.
"""

import re
from collections.abc import Callable
from itertools import pairwise

from sellthrough.analysis.files.currency_signs import split_sign
from sellthrough.errors import InvalidInput, shown

_ALWAYS_BETWEEN = r"[;|/\n]"
_SPACED_COMMA = r"\s*,\s+|\s+,\s*"
_SPACE = r"(?<=\d)\s+(?=[\d.])"
_NO_BREAK_IN_THOUSANDS = r"(?<=\d)[\u00a0\u202f\u2009](?=\d{3}(?!\d))"  # as spreadsheets write them
_SPACE_IN_THOUSANDS = r"(?<![\d.,])\d{1,3}\s\d{3}(?!\d)"
_ONE_PRICE = r"(\d{1,3}(?:[.,\s'’]\d{3})+(?!\d)|\d+)(?:[.,](\d\d?)(?!\d))?"
_USUAL_CENTS = ("5", "9", "49", "50", "90", "95", "99")
_LARGEST_STEP = 3  # times the price before; the step from 9 to 50 is more likely 9,50
_STEP_TO_THOUSANDS = 20  # as from 1 to 299


def split_prices(name: str, text: str, decimals: Callable[[], int | None], mark: str | None = None) -> list[str]:
    """Each price as it was written. `decimals` gives the currency's, and `mark` is the decimal mark, if it is known.

    >>> [split_prices("prices", text, lambda: 2) for text in ("19,99; 24,99", "10,20,30", "19,50, 24,50, 30")]
    [['19,99', '24,99'], ['10', '20', '30'], ['19,50', '24,50', '30']]
    """
    text = re.sub(_NO_BREAK_IN_THOUSANDS, "", text.strip().strip("[]"))
    if re.search(_ALWAYS_BETWEEN, text):
        return _split(_ALWAYS_BETWEEN, text)
    parts = _split(f",|{_SPACE}", text)
    spaced = _split(_SPACED_COMMA, text)
    if len(spaced) == 1 and not re.search(_SPACE_IN_THOUSANDS, text):
        spaced = _split(_SPACE, text)
    numbers, spaced_numbers = ([split_sign(part)[0] for part in split] for split in (parts, spaced))
    if len(parts) < 2 or parts == spaced:
        return parts
    if mark == "," and (len(spaced) > 1 or not re.search(_SPACE, text)):
        return spaced
    if len(spaced) > 1 and all(re.fullmatch(_ONE_PRICE, number) for number in spaced_numbers):
        if all(re.search(r"[.,]\d\d$", number) for number in spaced_numbers) or not _rise_or_fall(numbers):
            return spaced
    elif not _may_be_cut_up(numbers, decimals, may_have_cents="," in text and mark != "."):
        return parts
    raise InvalidInput(_both_meanings(name, text, parts, decimals()))


def _split(between: str, text: str) -> list[str]:
    return [part.strip() for part in re.split(between, text) if part.strip()]


def _rise_or_fall(numbers: list[str]) -> bool:
    try:
        steps = [float(after) - float(before) for before, after in pairwise(numbers)]
    except ValueError:
        return False
    return all(step > 0 for step in steps) or (len(steps) > 1 and all(step < 0 for step in steps))


def _may_be_cut_up(numbers: list[str], decimals: Callable[[], int | None], may_have_cents: bool) -> bool:
    """Whether some of these numbers are likely the halves of one price. The currency is asked for only in doubt."""
    if any(re.match(r"0\d|0$", number) for number in numbers[1:]) or numbers[0] == "0":
        return True
    pairs = [",".join(pair) for pair in pairwise(numbers)]
    thousands = [pair for pair in pairs if re.fullmatch(r"\d{1,3},\d{3}(\.\d+)?", pair)]
    cents = [pair for pair in pairs if may_have_cents and re.fullmatch(r"(\d+|\d{1,3}\.\d{3}),\d\d?", pair)]
    if len(numbers) == 2:
        if thousands:  # prices in six figures are common only where there are no cents
            return not 1 < _step(pairs[0]) <= _LARGEST_STEP or decimals() != 2
        return bool(cents) and _looks_like_cents(pairs[0]) and decimals() != 0
    if any(_step(pair) > _STEP_TO_THOUSANDS for pair in thousands):
        return True
    all_have_cents = len(numbers) % 2 == 0 and all(pair in cents for pair in pairs[::2])
    if _rise_or_fall(numbers):
        return all_have_cents and len(numbers[1]) == 2 and _step(pairs[0]) > _LARGEST_STEP and decimals() != 0
    if any(_step(pair) > _LARGEST_STEP for pair in thousands):
        return True
    return (all_have_cents or any(pair.partition(",")[2] in _USUAL_CENTS for pair in cents)) and decimals() != 0


def _step(pair: str) -> float:
    before, after = map(float, pair.split(","))
    return after / (before or 1)


def _looks_like_cents(pair: str) -> bool:
    """5,10 and 19,29 are two prices. 119,50, 24,50 and 14,20 are more likely one."""
    whole, rest = pair.split(",")
    if rest in _USUAL_CENTS or not 1 < _step(pair) <= _LARGEST_STEP:
        return True
    return float(whole) % 5 != 0 and (int(rest) % 10 == 0 or int(rest) % 25 == 0)


def _both_meanings(name: str, text: str, parts: list[str], decimals: int | None) -> str:
    joined = [re.sub(r"\D", "", whole) + f".{cents}" * bool(cents) for whole, cents in re.findall(_ONE_PRICE, text)]
    meanings = [parts, joined]
    if decimals == 3 and re.fullmatch(r"\d+,\d{3}", text):
        meanings.append([text.replace(",", ".")])
    ways = " or ".join(shown(";".join(prices)) for prices in meanings)
    return f"{name} {shown(text)} could be read in several ways; with semicolons between prices, write {ways}"
